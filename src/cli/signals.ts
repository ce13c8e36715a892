const SIGNALS = ["SIGINT", "SIGTERM"] as const;
export type StopSignal = (typeof SIGNALS)[number];

/** Calls `listener` on the first signal, for a graceful shutdown. A second has no listener, and ends the process. */
export function onStopSignal(listener: (signal: StopSignal) => void): void {
  const onSignal = (signal: StopSignal): void => {
    for (const one of SIGNALS) process.off(one, onSignal);
    listener(signal);
  };
  for (const signal of SIGNALS) process.on(signal, onSignal);
}
