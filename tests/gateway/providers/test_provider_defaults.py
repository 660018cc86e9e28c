import pytest

from gateway import ConfigError
from gateway.providers import credentials
from support.config import load


def provider_in(tmp_path, entry):
    return next(iter(load(tmp_path, f"providers:\n  {entry}\n").upstreams.providers.values())).config


@pytest.mark.parametrize(
    ("entry", "kind", "address"),
    [
        ("openai: {api_key: k}", "openai", "https://api.openai.com/v1"),
        ("Groq: {api_key: k}", "openai", "https://api.groq.com/openai/v1"),
        ("ollama:", "openai", "http://localhost:11434/v1"),
        ("anthropic: {api_key: k, default_max_tokens: 9}", "anthropic", "https://api.anthropic.com/v1"),
        ("other: {kind: anthropic, api_key: k}", "anthropic", "https://api.anthropic.com/v1"),
        ("gemini: {api_key: k}", "gemini", "https://generativelanguage.googleapis.com/v1beta"),
        ("anthropic: {base_url: 'http://proxy/v1'}", "openai", "http://proxy/v1"),
        ("bedrock: {region: eu-west-1}", "bedrock", "https://bedrock-runtime.eu-west-1.amazonaws.com"),
        ("bedrock: {region: cn-north-1}", "bedrock", "https://bedrock-runtime.cn-north-1.amazonaws.com.cn"),
        ("vertex: {project: p}", "vertex", "https://aiplatform.googleapis.com"),
        ("vertex: {project: p, region: eu}", "vertex", "https://aiplatform.eu.rep.googleapis.com"),
        ("vertex: {project: 12, region: us-east5}", "vertex", "https://us-east5-aiplatform.googleapis.com"),
    ],
)
def test_a_name_or_kind_implies_the_address(tmp_path, entry, kind, address):
    provider = provider_in(tmp_path, entry)
    assert (provider.kind, provider.base_url) == (kind, address)


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ("antropic: {api_key: k}", "Did you mean 'anthropic'"),
        ("azure: {api_key: k}", "RESOURCE.openai.azure.com"),
        ("bedrock: {}", "here or in AWS_REGION"),
        ("bedrock: {region: us-east1}", "like us-east-1"),
        ("bedrock: {region: example.com/}", "letters, digits and dashes"),
        ("vertex: {region: us-east5}", "GOOGLE_CLOUD_PROJECT"),
        ("vertex: {project: p, region: us-east-1}", "like global or us-central1"),
        ("openai: {region: us-east-1}", "`region` goes with `kind: vertex` or `kind: bedrock`"),
        ("a: {kind: gemini, base_url: 'https://g/v1beta/openai/'}", "the address for `kind: openai`"),
        ("a: {kind: azure, base_url: 'https://a', entra: true, api_key: k}", "leave out `api_key`"),
    ],
)
def test_a_fault_names_its_line_and_the_mend(tmp_path, entry, said):
    with pytest.raises(ConfigError, match=r"gateway.yaml:2: ") as raised:
        provider_in(tmp_path, entry)
    assert said in str(raised.value)


def test_the_clouds_own_variables_are_read(tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-west-2")
    monkeypatch.setenv("GOOGLE_CLOUD_PROJECT", "mine")
    assert provider_in(tmp_path, "bedrock:").region == "us-west-2"
    assert provider_in(tmp_path, "bedrock: {region: eu-west-1}").region == "eu-west-1"
    assert provider_in(tmp_path, "vertex:").project == "mine"


@pytest.mark.parametrize(
    ("entry", "extra"),
    [
        ("bedrock: {region: us-east-1}", "aws"),
        ("vertex: {project: p}", "google"),
        ("a: {kind: azure, base_url: 'https://r.openai.azure.com'}", "azure"),
        ("bedrock: {region: us-east-1, api_key: k}", None),
        ("vertex: {api_key: k}", None),
        ("a: {kind: azure, base_url: 'https://r.openai.azure.com', headers: {api-key: k}}", None),
        ("a: {kind: azure, base_url: 'https://r.openai.azure.com', entra: false}", None),
        ("a: {kind: azure, base_url: 'https://proxy.example.com'}", None),
    ],
)
def test_only_a_clouds_sign_in_needs_an_extra(tmp_path, monkeypatch, entry, extra):
    monkeypatch.setattr(credentials, "_is_installed", lambda module: False)
    if extra is None:
        assert provider_in(tmp_path, entry).base_url
    else:
        with pytest.raises(ConfigError, match=f"install the extra `{extra}`"):
            provider_in(tmp_path, entry)


@pytest.mark.parametrize(
    ("variable", "target"),
    [("ANTHROPIC_API_KEY", "anthropic/claude-haiku-4-5"), ("GEMINI_API_KEY", "gemini/gemini-flash-latest")],
)
def test_one_key_is_enough_for_the_starter_templates(tmp_path, monkeypatch, variable, target):
    monkeypatch.setenv(variable, "the-key")
    upstreams = load(tmp_path, "").upstreams
    name = target.partition("/")[0]
    assert upstreams.providers[name].config.api_key == ["the-key"]
    assert list(map(str, upstreams.router.targets_for("gpt-4o-mini"))) == [target]
    assert list(map(str, upstreams.router.targets_for("other"))) == [f"{name}/other"]


def test_openais_key_comes_first(tmp_path, monkeypatch):
    monkeypatch.setenv("ANTHROPIC_API_KEY", "a")
    monkeypatch.setenv("OPENAI_API_KEY", "o")
    assert list(load(tmp_path, "").upstreams.providers) == ["openai"]


@pytest.mark.parametrize(
    ("entry", "variable"),
    [
        ("gemini: {}", "GEMINI_API_KEY"),
        ("claude:", "ANTHROPIC_API_KEY"),
        ("groq: {api_key: '${UNSET_KEY:-}'}", "GROQ_API_KEY"),
        ("a: {base_url: 'https://api.openai.com/v1'}", "OPENAI_API_KEY"),
        ("gemini: {api_key: k}", None),
        ("gemini: {headers: {x-goog-api-key: k}}", None),
        ("a: {kind: gemini, base_url: 'https://generativelanguage.googleapis.com/v1beta?key=k'}", None),
        ("ollama:", None),
        ("openai: {base_url: 'http://localhost:8000/v1'}", None),
        ("bedrock: {region: us-east-1}", None),
    ],
)
def test_a_hosted_vendor_without_a_key_gets_a_warning(tmp_path, caplog, entry, variable):
    provider_in(tmp_path, entry)
    if variable is None:
        assert caplog.messages == []
    else:
        [warning] = caplog.messages
        assert "gateway.yaml:2: providers." in warning
        assert f"api_key: ${{{variable}}}" in warning
