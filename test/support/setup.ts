import { afterAll, vi } from "vitest";
import { runCleanUps } from "./clean-up.js";

vi.mock("../../src/base/pool.js", () => import("./poisoned-pool.js"));
afterAll(runCleanUps);
