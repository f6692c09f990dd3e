"""Certificates and secrets of an OPC UA client. The secrets come from the environment alone."""

import os
from datetime import UTC, datetime
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from cosim.errors import InputError
from cosim.scenario.problems import refuse
from cosim.scenario.schema.rig import KEY_PASSWORD, PASSWORD, Certificates

_PEM = b"-----BEGIN"


class Credentials:
    """Reads and checks the files at once, so that a mistake in them is not blamed on the server."""

    def __init__(self, spec: Certificates) -> None:
        self._spec, problems = spec, list[str]()
        for key in ("client_certificate", "server_certificate", "client_key"):
            path = Path(getattr(spec, key))
            try:
                self._load(key, path.read_bytes())
            except (OSError, ValueError) as error:
                problems.append(f"{key}: {path}: {getattr(error, 'strerror', None) or error}.")
        if spec.user is not None and PASSWORD not in os.environ:
            problems.append(f"user: set {PASSWORD} to the password of {spec.user}.")
        refuse("rig.security", problems)
        if self._own.public_key() != self._key.public_key():
            raise InputError("rig.security: client_key is not the key of client_certificate.")

    def _load(self, key: str, content: bytes) -> None:
        if key == "client_key":
            self._key = _private_key(content)
        elif key == "server_certificate":
            self._server = _certificate(content)
        else:
            self._own = _certificate(content)
            self._uri = _application_uri(self._own)

    def apply(self, client: Client) -> None:
        """Have a client sign and encrypt, and accept no server but the pinned one."""
        policy = getattr(security_policies, f"SecurityPolicy{self._spec.policy}")
        client.application_uri = self._uri  # a server refuses any other than the certificate's
        client.security_policy = policy(
            self._server, self._own, self._key, ua.MessageSecurityMode.SignAndEncrypt
        )
        client.uaclient.set_security(client.security_policy)
        if self._spec.user is not None:
            client.set_user(self._spec.user)
            client.set_password(os.environ[PASSWORD])

    def why_refused(self, endpoints: list[ua.EndpointDescription]) -> str:
        """Explain a failed handshake, of which the server itself says little or nothing."""
        spec = self._spec
        suitable = [
            endpoint
            for endpoint in endpoints
            if str(endpoint.SecurityPolicyUri).replace("_", "").endswith(f"#{spec.policy}")
            and endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
        ]
        if not suitable:
            return (
                f"the server does not offer {spec.policy}, signed and encrypted. Check rig.security"
            )
        pinned = self._server.public_bytes(serialization.Encoding.DER)
        if not any((x.ServerCertificate or b"").startswith(pinned) for x in suitable):
            return (
                f"the server's certificate is not {spec.server_certificate}. If the server has a "
                "new one, get that from its owner"
            )
        return f"the server does not accept {spec.client_certificate}. Have the server trust it"


def _certificate(content: bytes) -> x509.Certificate:
    load = x509.load_pem_x509_certificate if _PEM in content else x509.load_der_x509_certificate
    try:
        certificate = load(content)
    except ValueError:
        raise ValueError("is no certificate in PEM or DER") from None
    if not isinstance(certificate.public_key(), rsa.RSAPublicKey):
        raise ValueError("has no RSA key, which these policies need")
    if (end := certificate.not_valid_after_utc) < datetime.now(UTC):
        raise ValueError(f"expired on {end:%Y-%m-%d}. Renew it")
    return certificate


def _application_uri(certificate: x509.Certificate) -> str:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except (x509.ExtensionNotFound, IndexError):
        raise ValueError("names no application. Make one with a URI in subjectAltName") from None


def _private_key(content: bytes) -> rsa.RSAPrivateKey:
    pem, passphrase = _PEM in content, os.environ.get(KEY_PASSWORD, "").encode() or None
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    for attempt in (None, passphrase):
        try:
            if isinstance(key := load(content, attempt), rsa.RSAPrivateKey):
                return key
        except (TypeError, ValueError):
            continue
    raise ValueError(f"is no RSA key in PEM or DER, or {KEY_PASSWORD} is not its passphrase")
