import { vi } from "vitest";

vi.mock("../../src/core/pool.js", () => import("./poisoned-pool.js"));
