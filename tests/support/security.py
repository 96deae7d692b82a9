"""TLS and SASL listeners for a test broker, and what a client needs to reach each."""

import subprocess

from tests.support.processes import HOST, free_port
from tests.support.tools import require_tool

PASSWORDS = {"matsketch": "correct-horse-battery", "other": "staple-of-another-user"}


def make_certificate(folder, name):
    """A self-signed certificate for loopback, so also its own authority: (certificate, key)."""
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    options = f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN={name} -addext"
    files = [f"subjectAltName=IP:{HOST}", "-keyout", key, "-out", certificate]
    command = [require_tool("openssl"), *options.split(), *files]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key


class Listener:
    """One listener. `client` holds the librdkafka settings that are let in, as user matsketch."""

    def __init__(self, protocol, folder):
        self.protocol = protocol
        self.port = free_port()
        self.bootstrap_servers = f"{HOST}:{self.port}"
        self.client = {"security.protocol": protocol}
        settings = {}
        if protocol.endswith("SSL"):
            certificate, key = make_certificate(folder, protocol.lower())
            keystore = certificate.with_suffix(".pem")
            keystore.write_text(key.read_text() + certificate.read_text())
            settings |= {"ssl.keystore.type": "PEM", "ssl.keystore.location": keystore}
            self.client["ssl.ca.location"] = str(certificate)
        if protocol.startswith("SASL"):
            module = "org.apache.kafka.common.security.plain.PlainLoginModule"
            users = " ".join(f'user_{user}="{password}"' for user, password in PASSWORDS.items())
            settings |= {
                "sasl.enabled.mechanisms": "PLAIN",
                "plain.sasl.jaas.config": f"{module} required {users};",
            }
            self.client |= {
                "sasl.mechanism": "PLAIN",
                "sasl.username": "matsketch",
                "sasl.password": PASSWORDS["matsketch"],
            }
        prefix = f"listener.name.{protocol.lower()}"
        self.properties = {f"{prefix}.{name}": value for name, value in settings.items()}


#: Broker properties that make its SASL_PLAINTEXT listener take the tokens of `tokens.py`.
TOKEN_LOGINS = {
    f"listener.name.sasl_plaintext.{name}": value
    for name, value in {
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "oauthbearer.sasl.jaas.config": (
            "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker";'
        ),
        # With any limit here, a connection must log in again before its token expires.
        "oauthbearer.connections.max.reauth.ms": 3_600_000,
    }.items()
}
