"""The verifiable OPRF of RFC 9497, with ristretto255 and SHA-512. `voprf` is loaded on first use.

Its parsers pass over trailing bytes, so every length is checked here.
"""

import os
import re
from typing import Any, Self

from ..errors import FileError, OprfError, ParameterError
from ..fileio import PathLike, atomic_write, read_text
from ..frozen import Frozen, field
from ..lazy import loading
from ..native import native

ELEMENT_BYTES = 32
PROOF_BYTES = 64
SEED_BYTES = 32

_MAX_INPUT_BYTES = 2**16 - 1
KEY_INFO = b"hushcount/2/oprf"
_BEGIN, _END = "-----BEGIN HUSHCOUNT OPRF KEY-----", "-----END HUSHCOUNT OPRF KEY-----"


class OprfKey(Frozen):
    """The shuffler's key for one batch. `seed` is its 32 secret bytes."""

    seed: bytes = field(repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.seed, bytes) or len(self.seed) != SEED_BYTES:
            raise ParameterError(f"an OPRF key's seed is {SEED_BYTES} bytes")

    @classmethod
    def generate(cls) -> Self:
        """Draw a new key from the operating system."""
        return cls(os.urandom(SEED_BYTES))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a key file."""
        text = read_text(path, what="an OPRF key", limit=4096)
        if not (found := re.fullmatch(rf"\s*{_BEGIN}\s+([0-9a-f]{{64}})\s+{_END}\s*", text)):
            raise FileError(
                f"{path} is damaged or not an OPRF key; `hushcount keygen --oprf` makes one"
            )
        return cls(bytes.fromhex(found[1]))

    def save(self, path: PathLike) -> None:
        """Write a file that only its owner can read. An existing file is never replaced."""
        with atomic_write(path, mode=0o600, overwrite=False) as file:
            file.write(f"{_BEGIN}\n{self.seed.hex()}\n{_END}\n".encode())


class Server:
    """A key, ready to evaluate."""

    def __init__(self, key: OprfKey) -> None:
        self._evaluator = _ristretto().Evaluator.from_seed(key.seed, KEY_INFO)
        self.public: bytes = self._evaluator.public_key.serialize()

    def evaluate(self, blinded: bytes) -> bytes:
        """BlindEvaluate: the evaluated element, and then the proof."""
        element = parse_element(blinded)
        answer: bytes = self._evaluator.evaluate(element).serialize()  # It has the proof first.
        return answer[PROOF_BYTES:] + answer[:PROOF_BYTES]

    def output(self, message: bytes) -> bytes:
        """What a client would get for this input."""
        return bytes(self._evaluator.evaluate_known_input(_input(message)))


class Request:
    """One input on its way to the server, which sees only `blinded`."""

    @native()
    def __init__(self, message: bytes) -> None:
        self._client, blinded = _ristretto().Client.blind(_input(message))
        self.blinded: bytes = blinded.serialize()

    @native()
    def finish(self, public: bytes, answer: bytes) -> bytes:
        """The output, if the answer proves that the key with this public half made it."""
        try:
            answer = _exactly(answer, ELEMENT_BYTES + PROOF_BYTES)
            output = _ristretto().VerifiableOutput.deserialize(
                answer[ELEMENT_BYTES:] + answer[:ELEMENT_BYTES]
            )
            key = _ristretto().PublicKey.deserialize(_exactly(public, ELEMENT_BYTES))
            return bytes(self._client.finalize(output, key))
        except ValueError:
            raise OprfError("the shuffler's evaluation does not match its proof") from None


@native()
def check_public(public: bytes) -> None:
    """Refuse a key that no proof can match, before an evaluation is spent on it."""
    try:
        _ristretto().PublicKey.deserialize(_exactly(public, ELEMENT_BYTES))
    except ValueError:
        raise OprfError("the shuffler's key is not a valid element of the group") from None


def parse_element(blinded: bytes) -> object:
    """A blinded element, checked without any key."""
    try:
        return _ristretto().BlindedInput.deserialize(_exactly(blinded, ELEMENT_BYTES))
    except ValueError:
        raise OprfError("the blinded element is not a valid one of the group") from None


def _ristretto() -> Any:
    # `voprf.ristretto` is no file, so a freezer that sees only that name leaves the library out.
    with loading("voprf"):
        import voprf

    return voprf.ristretto  # type: ignore[attr-defined]


def _input(message: bytes) -> bytes:
    # `voprf` would blind a longer one, and then blame the server's proof.
    if not 0 < len(message) <= _MAX_INPUT_BYTES:
        raise OprfError(f"the OPRF's input is 1 to {_MAX_INPUT_BYTES:,} bytes")
    return message


def _exactly(data: bytes, length: int) -> bytes:
    if len(data) != length:
        raise ValueError
    return bytes(data)
