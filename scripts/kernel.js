// Compiles the kernel twice, since a module says whether the memory that it takes is one that threads share.
import asc from "assemblyscript/asc";

const CONFIG = ["--config", "src/kernel/assembly/asconfig.json"];

for (const target of ["own", "shared"]) {
  const { error } = await asc.main([...CONFIG, "--target", target], { stderr: process.stderr });
  if (error) process.exit(1);
}
