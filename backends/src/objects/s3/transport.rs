//! HTTP: the pool of connections, TLS, proxies and timeouts.

use std::io::{ErrorKind, Read};
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Proxy, ProxyProtocol, http};

use super::endpoint::Origin;
use super::reply::{Failure, Reply};
use super::settings::Settings;
use super::signature::Message;
use crate::objects::ObjectErrorKind;

const MAX_IDLE_CONNECTIONS: usize = 64;
/// The most memory to set aside on the word of a `Content-Length`.
const MAX_RESERVED: u64 = 256 << 20;

pub(super) fn agent(settings: &Settings, origin: &Origin) -> Result<Agent, Failure> {
    let proxy = proxy(settings, origin.host_name())?;
    let uses_tls = settings.endpoint.is_encrypted()
        || proxy.as_ref().is_some_and(|proxy| proxy.protocol() == ProxyProtocol::Https);
    let roots = if uses_tls { roots(settings.ca_bundle.as_deref())? } else { Vec::new() };
    let roots = roots.iter().map(|root| Certificate::from_der(root).to_owned()).collect();
    #[allow(deprecated, reason = "the other provider, aws-lc, takes minutes to compile")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder().root_certs(RootCerts::Specific(Arc::new(roots)));
    let config = Agent::config_builder()
        .tls_config(tls.unversioned_rustls_crypto_provider(provider).build())
        .proxy(proxy)
        .http_status_as_error(false)
        .max_redirects(0)
        .max_idle_connections(MAX_IDLE_CONNECTIONS)
        .max_idle_connections_per_host(MAX_IDLE_CONNECTIONS)
        // A limit on the whole request would fail a large object on a slow line.
        .timeout_connect(Some(settings.timeout))
        .timeout_per_read(Some(settings.timeout))
        .timeout_per_write(Some(settings.timeout))
        .user_agent(concat!("vfs/", env!("CARGO_PKG_VERSION")))
        .accept_encoding("identity");
    Ok(config.build().new_agent())
}

fn roots(bundle: Option<&Path>) -> Result<Vec<CertificateDer<'static>>, Failure> {
    let Some(path) = bundle else { return Ok(rustls_native_certs::load_native_certs().certs) };
    let flaw = match CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
    {
        Ok(found) if !found.is_empty() => return Ok(found),
        Ok(_) => "it holds no certificate in PEM form".into(),
        Err(error) => error.to_string(),
    };
    Err(Failure::invalid(format!("cannot use the CA bundle {}: {flaw}", path.display())))
}

fn proxy(settings: &Settings, host: &str) -> Result<Option<Proxy>, Failure> {
    let host = format!(".{}", host.to_lowercase());
    let is_exempt = settings.no_proxy.to_lowercase().split(',').map(str::trim).any(|entry| {
        entry == "*" || host.ends_with(&format!(".{}", entry.trim_start_matches(['*', '.'])))
    });
    let Some(url) = settings.proxy.as_ref().filter(|_| !is_exempt) else { return Ok(None) };
    let is_http =
        |proxy: &Proxy| matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
    // The message leaves out the URL, which may hold a password.
    let flaw = || Failure::invalid("HTTPS_PROXY or HTTP_PROXY is not the URL of an HTTP proxy");
    Proxy::new(url).ok().filter(is_http).map(Some).ok_or_else(flaw)
}

/// Sends one request, and reads all of the reply.
pub(super) fn exchange(
    agent: &Agent,
    origin: &Origin,
    message: &Message<'_>,
    body: &[u8],
) -> Result<Reply, Failure> {
    let Message { method, path, query, .. } = *message;
    let mark = if query.is_empty() { "" } else { "?" };
    let url = format!("{}://{}{path}{mark}{query}", origin.scheme, origin.host);
    let mut request = http::Request::builder().method(method).uri(url);
    for (name, value) in &message.headers {
        request = request.header(*name, value);
    }
    let response = match method {
        "PUT" => request.body(body).map(|request| agent.run(request)),
        _ => request.body(()).map(|request| agent.run(request)),
    };
    let (head, body) =
        response.map_err(|error| explain(error.into()))?.map_err(explain)?.into_parts();

    let declared = body.content_length();
    let mut reply = Reply { status: head.status.as_u16(), headers: head.headers, body: Vec::new() };
    reply.body.reserve_exact(declared.unwrap_or(0).min(MAX_RESERVED) as usize);
    // This fails if the connection ends before the declared length, or before the last chunk.
    body.into_reader().read_to_end(&mut reply.body).map_err(|error| explain(error.into()))?;
    let is_chunked = head.version == http::Version::HTTP_11
        && reply.header("transfer-encoding").is_some_and(|it| it.eq_ignore_ascii_case("chunked"));
    let has_length =
        reply.header("content-length").and_then(|it| it.parse().ok()) == Some(reply.body.len());
    if method == "GET" && reply.status == 200 && !has_length && !is_chunked {
        return Err(Failure::transient("the reply has no length, so it may have been cut short"));
    }
    Ok(reply)
}

fn explain(error: ureq::Error) -> Failure {
    let lasting = |cause| Failure::new(ObjectErrorKind::Other, cause);
    match error {
        ureq::Error::Timeout(_) => Failure::transient("the server did not answer in time"),
        ureq::Error::Io(error) => match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(_)) => {
                lasting(format!("{error}; AWS_CA_BUNDLE can name the authorities to trust"))
            }
            _ if error.kind() == ErrorKind::UnexpectedEof => {
                Failure::transient("the connection closed before the reply was complete")
            }
            _ => Failure::transient(error.to_string()),
        },
        ureq::Error::Http(_)
        | ureq::Error::BadUri(_)
        | ureq::Error::Tls(_)
        | ureq::Error::Rustls(_) => lasting(error.to_string()),
        _ => Failure::transient(error.to_string()),
    }
}
