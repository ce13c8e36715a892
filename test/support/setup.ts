import { afterAll, vi } from "vitest";
import { runCleanUps } from "./clean-up.js";

vi.mock("../../src/core/pool.js", () => import("./poisoned-pool.js"));
afterAll(runCleanUps);
