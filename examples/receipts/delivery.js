// A device's clock may be a little behind, so its receipt can seem to come first.
export default ({ left: push, right: receipt }) =>
  receipt === null
    ? { id: push.id, state: "undelivered" }
    : { id: push.id, state: "delivered", elapsedMs: Math.max(0, Date.parse(receipt.at) - Date.parse(push.at)) };
