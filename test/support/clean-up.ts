const tasks = [];

/** Runs a task once the file's tests are done. Unlike `onTestFinished`, it may be called in a hook. */
export const cleanUp = (task) => void tasks.push(task);

export const runCleanUps = () => Promise.all(tasks.splice(0).map((task) => task()));
