"""Clients' JWTs, which the app's backend issues."""

import functools
import time
from typing import Any

import jwt
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import load_pem_public_key
from jwt.algorithms import get_default_algorithms
from jwt.exceptions import InvalidSubjectError

from hushcount.device.errors import FileError
from hushcount.device.fileio import read_text
from hushcount.services.config import ShufflerConfig, read_secret
from hushcount.services.problems import Refusal

_CURVES = {"secp256r1": "ES256", "secp384r1": "ES384"}


def issue(secret: str, client: str, audience: str, seconds: float = 3600) -> str:
    return jwt.encode({"sub": client, "aud": audience, "exp": int(time.time() + seconds)}, secret)


class Verifier:
    """The configured key alone decides the algorithm. A token has no say in it."""

    def __init__(self, config: ShufflerConfig) -> None:
        self._audience = config.audience
        secret, public = config.client_secret_file, config.client_public_key_file
        key: object
        if secret and not public:
            key, algorithm = read_secret(secret).encode(), "HS256"
        elif public and not secret:
            try:
                key = load_pem_public_key(read_text(public, what="a key", limit=16_384).encode())
            except (ValueError, UnsupportedAlgorithm):
                key = None
            if not (algorithm := _algorithm(key)):
                raise FileError(
                    f"{public} must be a PEM public key: Ed25519, P-256, P-384, "
                    "or RSA of 2,048 bits or more"
                )
        else:
            raise config.needs("one of client_secret_file and client_public_key_file")
        self._key = jwt.PyJWK(
            get_default_algorithms()[algorithm].to_jwk(key, as_dict=True), algorithm
        )
        if secret:
            # PyJWT checks, for every token, that the secret is not a public key. Once is enough.
            checker: Any = self._key.Algorithm
            checker.prepare_key = functools.cache(checker.prepare_key)

    def client(self, token: str) -> str:
        """The client that a token stands for."""
        try:
            claims = jwt.decode(
                token,
                self._key,
                [self._key.algorithm_name],
                audience=self._audience,
                options={"require": ["exp", "aud", "sub"], "verify_iat": False},
            )
        except jwt.ExpiredSignatureError:
            raise Refusal("expired-token") from None
        except jwt.MissingRequiredClaimError as error:
            raise Refusal("invalid-token", f"It lacks the claim {error.claim}.") from None
        except jwt.InvalidAudienceError:
            raise Refusal("invalid-token", "Its aud is not this shuffler's audience.") from None
        except InvalidSubjectError:
            raise Refusal("invalid-token", "Its sub must be a string.") from None
        except (jwt.PyJWTError, ValueError, TypeError, OverflowError, RecursionError):
            raise Refusal("invalid-token") from None
        if not claims["sub"]:
            raise Refusal("invalid-token")
        return str(claims["sub"])


def _algorithm(key: object) -> str:
    if isinstance(key, ec.EllipticCurvePublicKey):
        return _CURVES.get(key.curve.name, "")
    if isinstance(key, rsa.RSAPublicKey):
        return "RS256" if key.key_size >= 2048 else ""
    return "EdDSA" if isinstance(key, ed25519.Ed25519PublicKey) else ""
