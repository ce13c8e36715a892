export default (order) => ({ ...order, worth: order.amount * order.rate });
