"""Protobuf's files as descriptors, from a registry that serves them compiled or as text."""

import importlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from shiftwatch.topics.formats.raw_message import from_base64
from shiftwatch.topics.values.outcomes import Malformed

# A registry lists no reference to the files that it has built in.
_BUILT_IN = re.compile(r"(?:google/protobuf|google/type|confluent|confluent/types?)/[a-z_]+\.proto")


class ProtobufFiles:
    def __init__(self) -> None:
        from google.protobuf import descriptor_pool

        self.pool = descriptor_pool.DescriptorPool()
        self._files: dict[str, Any] = {}

    def add(self, name: str, text: str) -> Any:
        """Add a file after those that it imports, and return its descriptor. Raises Malformed."""
        from google.protobuf import descriptor_pb2

        encoded = text.encode(errors="replace")
        serialized = from_base64(encoded) or self._compiled(encoded)
        try:
            return self._add(name, descriptor_pb2.FileDescriptorProto.FromString(serialized))
        except Exception as error:  # protobuf raises whatever a wrong schema happens to cause
            raise Malformed(f"not a Protobuf schema ({str(error)[:100]})") from None

    def _add(self, name: str, file: Any) -> Any:
        if name not in self._files:
            if (found := [each for each in file.dependency if self._has(each)]) != file.dependency:
                # Those that are missing may only define options, which a reader can do without.
                file.dependency[:] = found
                del file.public_dependency[:], file.weak_dependency[:]
            file.name = name
            self.pool.Add(file)
            self._files[name] = file
        return self._files[name]

    def _has(self, name: str) -> bool:
        from google.protobuf import descriptor_pb2

        if name not in self._files and _BUILT_IN.fullmatch(name):
            package = "confluent_kafka.schema_registry." if name.startswith("confluent") else ""
            try:
                module = importlib.import_module(
                    f"{package}{name.removesuffix('.proto').replace('/', '.')}_pb2"
                )
            except ModuleNotFoundError:
                return False
            self._add(name, descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb))
        return name in self._files

    def _compiled(self, text: bytes) -> bytes:
        """By protoc, in a process of its own, which finds what the text imports among our descriptors."""
        from google.protobuf.descriptor_pb2 import FileDescriptorSet

        for name in _BUILT_IN.findall(text.decode()):
            self._has(name)
        with tempfile.TemporaryDirectory(prefix="shiftwatch-protoc-") as folder:
            Path(folder, "known").write_bytes(
                FileDescriptorSet(file=self._files.values()).SerializeToString()
            )
            Path(folder, "from-the-registry.proto").write_bytes(text)
            flags = "-I.", "--descriptor_set_in=known", "--descriptor_set_out=made", "from-the-registry.proto"
            command = [sys.executable, "-P", "-m", "grpc_tools.protoc", *flags]
            done = subprocess.run(command, cwd=folder, capture_output=True, check=False)
            if done.returncode:
                cause = done.stderr.decode(errors="replace").partition("\n")[0]
                raise Malformed(f"not a Protobuf schema ({cause[:200]})")
            return FileDescriptorSet.FromString(Path(folder, "made").read_bytes()).file[0].SerializeToString()
