// Compiles the kernel twice, since a WebAssembly module declares whether the memory that it imports is shared.
import asc from "assemblyscript/asc";

const CONFIG = ["--config", "src/kernel/assembly/asconfig.json"];

for (const target of ["own", "shared"]) {
  const { error } = await asc.main([...CONFIG, "--target", target], { stderr: process.stderr });
  if (error) process.exit(1);
}
