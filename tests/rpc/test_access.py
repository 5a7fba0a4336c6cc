"""TLS, tokens and roles, against servers and keys that the tests make."""

import asyncio
import datetime
import ipaddress
import json
import time

import grpc
import jwt
import pytest
from click.testing import CliRunner
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from grpc_health.v1 import health_pb2, health_pb2_grpc

import obligor
from checks import refused
from obligor.cli import token as token_cli
from obligor.connection import open_channel
from obligor.v1 import credit_risk_service_pb2, development_service_pb2, registry_service_pb2
from obligor_service.rpc.access import Access
from obligor_service.rpc.command import serve
from obligor_service.rpc.guard import bind
from obligor_service.rpc.metrics import Metrics
from obligor_service.rpc.settings import BadSettings, Settings
from servers import LOANS, Server, eventually, typed_in

METHODS = {
    method.name: f"/{service.full_name}/{method.name}"
    for module in (credit_risk_service_pb2, development_service_pb2, registry_service_pb2)
    for service in module.DESCRIPTOR.services_by_name.values()
    for method in service.methods
}
EC_KEY = ec.generate_private_key(ec.SECP256R1())
RSA_KEY = rsa.generate_private_key(65537, 2048)


def certify(folder, name, authority=None):
    """Writes NAME.pem and NAME.key. Without an authority it makes one."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer, signer = authority or (subject, key)
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = (
        x509.CertificateBuilder(
            issuer, subject, key.public_key(), x509.random_serial_number(), now - day, now + day
        )
        .add_extension(x509.BasicConstraints(ca=not authority, path_length=None), critical=True)
        .add_extension(loopback, critical=False)
        .sign(signer, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )
    return subject, key


def new_token(folder, name, *roles):
    flags = [f"--role={role}" for role in roles]
    made = CliRunner().invoke(token_cli.command, [name, *flags, f"--file={folder}/tokens"])
    assert made.exit_code == 0, made.output
    return made.stdout.strip()


def signed(key=EC_KEY, algorithm="ES256", kid="ec", **changes):
    claims = {"iss": "bank", "aud": "obligor", "sub": "engine", "exp": time.time() + 600}
    claims = claims | {"realm": {"roles": ["develop", "other"]}} | changes
    kept = {name: value for name, value in claims.items() if value is not None}
    return jwt.encode(kept, key, algorithm, {"kid": kid})


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    authority = certify(folder, "authority")
    certify(folder, "server", authority)
    certify(folder, "engine", authority)
    certify(folder, "stranger", certify(folder, "other"))
    public = [
        jwt.algorithms.ECAlgorithm.to_jwk(EC_KEY.public_key(), True) | {"kid": "ec"},
        jwt.algorithms.RSAAlgorithm.to_jwk(RSA_KEY.public_key(), True) | {"kid": "rsa"},
        {"kty": "oct", "k": "c2hhcmVk" * 8, "kid": "shared"},
    ]
    (folder / "jwks").write_text(json.dumps({"keys": public}))
    return folder


@pytest.fixture(scope="module")
def tokens(keys):
    return {role: new_token(keys, f"can-{role}", role) for role in ("score", "develop", "approve")}


@pytest.fixture(scope="module")
def secured(keys, tokens):
    flags = [f"--tls-cert={keys}/server.pem", f"--tls-key={keys}/server.key"]
    flags += [f"--token-file={keys}/tokens", f"--jwks-file={keys}/jwks"]
    flags += ["--jwt-issuer=bank", "--jwt-audience=obligor", "--jwt-roles-claim=realm.roles"]
    with Server(keys / "secured", *flags) as started:
        yield started


@pytest.fixture
def holding(secured, keys, tokens):
    """A client with a role's token, or with any other text as its token."""
    return lambda role: obligor.connect(
        secured.address, token=tokens.get(role, role), tls_ca=keys / "authority.pem"
    )


def refusals(secured, keys, token, code):
    """The methods that answer an empty message with this code."""
    found = set()
    metadata = [("authorization", f"Bearer {token}")] if token else []
    with open_channel(secured.address, ca=keys / "authority.pem") as channel:
        for name, path in METHODS.items():
            try:
                list(channel.unary_stream(path)(b"", metadata=metadata))
            except grpc.RpcError as failure:
                found |= {name} if failure.code().name in (code, "UNIMPLEMENTED") else set()
    return found


def test_every_method_needs_a_token(secured, keys):
    assert refusals(secured, keys, None, "UNAUTHENTICATED") == set(METHODS)
    assert refusals(secured, keys, "obligor_guess", "UNAUTHENTICATED") == set(METHODS)


def test_what_each_role_may_call(secured, keys, tokens):
    allowed = {
        role: set(METHODS) - refusals(secured, keys, token, "PERMISSION_DENIED")
        for role, token in tokens.items()
    }
    scoring = {"ScorePanel", "TermStructureProjection"}
    scoring |= {f"Stream{name}" for name in scoring} | {"GetModel", "ListModels"}
    calculators = {"ConditionalLgd", "CorrectPrior"}
    assert allowed["score"] - calculators == scoring
    assert allowed["approve"] - allowed["develop"] == {"DeleteDataset", "ArchiveVersion"}
    assert allowed["score"] < allowed["develop"]
    assert not allowed["approve"] & {"FitModel", "StreamFitModel", "ImportModel", "ImportVersion"}


def test_only_an_approver_moves_the_champion_and_the_log_says_who(holding, name):
    developer, approver = holding("develop"), holding("approve")
    model = typed_in(developer, name)
    developer.set_alias(model, "challenger")
    for alias in ("champion", "Champion"):
        with refused("ROLE_NEEDED", "'approve'", "can-develop"):
            developer.set_alias(model, alias)
    approver.set_alias(model)
    with refused("ROLE_NEEDED", "'approve'"):
        developer.remove_alias(name, "champion")
    assert holding("score").score(name, LOANS).attrs["model"] == model.ref
    assert list(approver.audit_log(name).actor) == ["can-develop", "can-develop", "can-approve"]


def test_a_method_without_a_role_is_denied_even_to_one_who_has_them_all(tmp_path):
    class Forgetful:
        async def ScorePanel(self, request, call):
            raise AssertionError

        async def StreamScorePanel(self, requests, call):
            yield await self.ScorePanel(None, call)

    async def codes():
        server, settings = grpc.aio.server(), Settings(tmp_path)
        service = credit_risk_service_pb2.DESCRIPTOR.services_by_name["CreditRiskService"]
        bind(
            server,
            settings.listen,
            service,
            [Forgetful()],
            Access(settings),
            Metrics(settings, None),
        )
        port = server.add_insecure_port("127.0.0.1:0")
        await server.start()
        async with grpc.aio.insecure_channel(f"127.0.0.1:{port}") as channel:
            found = [
                await channel.unary_stream(METHODS[name])(b"").code()
                for name in ("ScorePanel", "StreamScorePanel")
            ]
        await server.stop(0)
        return found

    assert asyncio.run(codes()) == [grpc.StatusCode.PERMISSION_DENIED] * 2


def test_a_jwt_names_its_subject_and_roles(holding, name):
    typed_in(holding(signed()), name)
    typed_in(holding(signed(RSA_KEY, "RS256", "rsa", sub="batch", aud=["x", "obligor"])), name)
    assert list(holding("approve").audit_log(name).actor) == ["engine", "batch"]
    with refused("ROLE_NEEDED"):
        holding(signed(realm=None)).list_models()


@pytest.mark.parametrize(
    "changes",
    [
        {"iss": "elsewhere"},
        {"aud": "elsewhere"},
        {"aud": None},
        {"exp": None},
        {"sub": None},
        {"nbf": 2**40},
        {"kid": "unknown"},
        {"kid": "rsa"},
        {"key": ec.generate_private_key(ec.SECP256R1())},
        {"key": None, "algorithm": "none"},
        {"key": b"shared" * 8, "algorithm": "HS256", "kid": "shared"},
        {"key": b"shared" * 8, "algorithm": "HS256", "kid": "rsa"},
    ],
    ids=lambda changes: " ".join(changes),
)
def test_a_jwt_that_is_wrong_in_any_way_is_refused(holding, changes):
    with refused("TOKEN_INVALID"):
        holding(signed(**changes)).list_models()


def test_a_remembered_jwt_still_expires(keys, monkeypatch):
    access = Access(Settings(jwks_file=keys / "jwks", jwt_issuer="bank", jwt_audience="obligor"))
    expires = int(time.time()) + 600
    header = f"Bearer {signed(exp=expires)}"
    assert access.identify(header, None).name == "engine"

    def expired(*arguments, **options):
        raise jwt.ExpiredSignatureError

    monkeypatch.setattr(jwt, "decode", expired)
    assert access.identify(header, None).name == "engine"
    monkeypatch.setattr(time, "time", lambda: expires)
    with refused("TOKEN_EXPIRED"):
        access.identify(header, None)


def test_tokens_are_added_and_revoked_without_a_restart(secured, holding, keys):
    before = (keys / "tokens").read_text()
    client = holding(new_token(keys, "visitor", "score"))

    def admitted():
        try:
            return client.list_models() is not None
        except obligor.Unauthenticated:
            return False

    eventually(admitted)
    (keys / "tokens").write_text(before)
    eventually(lambda: not admitted())


def test_no_token_reaches_the_log_the_metrics_or_the_token_file(secured, holding, keys, tokens):
    secrets = [tokens["score"], signed(), "obligor_mistyped", signed(exp=1)]
    for secret in secrets:
        with pytest.raises(obligor.Error):
            holding(secret).get_model("absent@1")
    eventually(lambda: secured.logged(method="GetModel", reason="TOKEN_EXPIRED"))
    kept = secured.log_file.read_text() + secured.scrape() + (keys / "tokens").read_text()
    assert not [secret for secret in secrets if secret[-16:] in kept]


def test_tls_refuses_plain_clients_but_probes_have_their_own_port(secured, keys, tokens):
    for options in ({}, {"tls_ca": keys / "other.pem"}):
        with refused("UNAVAILABLE", "TLS"):
            obligor.connect(secured.address, token="x", retries=0, **options).list_models()
    with grpc.insecure_channel(secured.started["health_listen"]) as channel:
        reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        assert reply.status == reply.SERVING
        with pytest.raises(grpc.RpcError, match="UNIMPLEMENTED"):
            channel.unary_unary(METHODS["ListModels"])(b"")


def test_mutual_tls_names_the_caller_and_takes_a_renewed_certificate(keys, tmp_path):
    def client(own, trusted="authority"):
        files = own and {"tls_cert": keys / f"{own}.pem", "tls_key": keys / f"{own}.key"}
        return obligor.connect(server.address, tls_ca=keys / f"{trusted}.pem", retries=0, **files)

    def install(name):
        for suffix in ("pem", "key"):
            (tmp_path / suffix).write_bytes((keys / f"{name}.{suffix}").read_bytes())

    install("server")
    flags = [f"--tls-cert={tmp_path}/pem", f"--tls-key={tmp_path}/key"]
    flags += [f"--tls-client-ca={keys}/authority.pem", "--certificate-roles=develop"]
    with Server(tmp_path, *flags) as server:
        model = typed_in(client("engine"), "m")
        assert list(client("engine").audit_log().actor) == ["engine"]
        with refused("ROLE_NEEDED"):
            client("engine").set_alias(model)
        for own in ({}, "stranger"):
            with refused("UNAVAILABLE"):
                client(own).list_models()
        install("stranger")
        assert len(client("engine", trusted="other").list_models()) == 1


@pytest.mark.parametrize("address", ["0.0.0.0:1", "[::]:1", "192.0.2.1:1", "example.invalid:1"])
def test_listening_beyond_loopback_needs_authentication_or_a_flag(address, keys, tokens):
    """Only the settings are made: nothing listens."""
    with pytest.raises(BadSettings, match="--allow-unauthenticated"):
        Settings(listen=address, tls_cert=keys / "server.pem", tls_key=keys / "server.key")
    assert not Settings(listen=address, allow_unauthenticated=True).authenticates
    assert Settings(listen=address, token_file=keys / "tokens").authenticates


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--listen=50051", "not an address"),
        ("--tls-cert={}/server.pem", "go together"),
        ("--tls-client-ca={}/authority.pem", "needs --tls-cert"),
        ("--jwks-file={}/jwks", "--jwt-issuer"),
        ("--max-rows=0", "x>=1"),
    ],
)
def test_settings_that_do_not_fit_together_stop_the_start(keys, flag, words):
    ran = CliRunner().invoke(serve, [flag.format(keys)])
    assert (ran.exit_code, words in ran.stderr) == (2, True), ran.output


def test_a_bad_line_of_the_token_file_is_named_but_not_quoted(tmp_path):
    (tmp_path / "tokens").write_text("# who may call\nobligor_pasted me develop\n")
    with pytest.raises(BadSettings, match="Line 2") as caught:
        Access(Settings(token_file=tmp_path / "tokens"))
    assert "pasted" not in str(caught.value)
