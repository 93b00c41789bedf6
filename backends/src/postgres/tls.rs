//! TLS setup for each of libpq's `sslmode`s.

use std::fmt::Display;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme, SupportedProtocolVersion,
};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;
use x509_cert::der::{Decode, Encode};

use super::PostgresUrl;
use super::settings::Settings;

const SYSTEM_ROOTS: &str = "system";

pub(super) struct Tls {
    pub connector: MakeRustlsConnect,
    pub first: SslMode,
    /// The mode to fall back to if the server refuses the first.
    pub second: Option<SslMode>,
}

impl Tls {
    pub fn for_url(url: &PostgresUrl, settings: &Settings) -> Result<Self, String> {
        let uses_system = settings.get("sslrootcert") == Some(SYSTEM_ROOTS);
        let usual_mode = if uses_system { "verify-full" } else { "prefer" };
        let mode = settings.get("sslmode").unwrap_or(usual_mode);
        let (first, second) = match mode {
            _ if url.is_socket() => (SslMode::Disable, None),
            // Anyone can get a certificate from a public authority, so it proves nothing unless the
            // host name is checked too.
            _ if uses_system && mode != "verify-full" => {
                return Err("sslrootcert=system needs sslmode=verify-full".into());
            }
            "disable" => (SslMode::Disable, None),
            "allow" => (SslMode::Disable, Some(SslMode::Require)),
            "prefer" => (SslMode::Prefer, Some(SslMode::Disable)),
            _ => (SslMode::Require, None),
        };
        let root_file = file(settings, "sslrootcert", "root.crt").filter(|_| !uses_system);
        let trusted = match root_file {
            _ if first != SslMode::Require => None,
            Some(path) => Some(certificates(&path)?),
            None if mode == "verify-full" => Some(rustls_native_certs::load_native_certs().certs),
            None if mode == "verify-ca" => {
                return Err("sslmode=verify-ca needs sslrootcert, or ~/.postgresql/root.crt".into());
            }
            None => None,
        };
        if trusted.is_some() && settings.get("sslcrl").or(settings.get("sslcrldir")).is_some() {
            return Err("revocation lists (sslcrl, PGSSLCRL, sslcrldir) are not supported".into());
        }

        #[allow(deprecated, reason = "the other provider, aws-lc, takes minutes to compile")]
        let provider = Arc::new(crypto::ring::default_provider());
        let verifier = Verifier {
            trusted: trusted.map(Trusted::new),
            checks_name: mode == "verify-full",
            algorithms: provider.signature_verification_algorithms,
        };
        let config = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions(settings))
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let may_use_tls = first != SslMode::Disable || second.is_some();
        let may_identify = may_use_tls && settings.get("sslcertmode") != Some("disable");
        let mut config = match file(settings, "sslcert", "postgresql.crt").filter(|_| may_identify)
        {
            Some(path) => config
                .with_client_auth_cert(certificates(&path)?, private_key(settings)?)
                .map_err(|error| about(&path, error))?,
            None => config.with_no_client_auth(),
        };
        config.enable_sni = settings.get("sslsni") != Some("0");
        Ok(Self { connector: MakeRustlsConnect::new(config), first, second })
    }
}

fn versions(settings: &Settings) -> Vec<&'static SupportedProtocolVersion> {
    let lowest = settings.get("ssl_min_protocol_version").unwrap_or("TLSv1.2");
    let highest = settings.get("ssl_max_protocol_version").unwrap_or("TLSv1.3");
    let all = [("TLSv1.3", &rustls::version::TLS13), ("TLSv1.2", &rustls::version::TLS12)];
    all.into_iter().filter(|(name, _)| (lowest..=highest).contains(name)).map(|it| it.1).collect()
}

/// The file that the setting `name` gives, or else `~/.postgresql/<usual>` if that exists.
fn file(settings: &Settings, name: &str, usual: &str) -> Option<PathBuf> {
    let usual = || Some(std::env::home_dir()?.join(".postgresql").join(usual));
    settings.get(name).map(PathBuf::from).or_else(|| usual().filter(|path| path.exists()))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let found =
        CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    match found.map_err(|error| about(path, error))? {
        none if none.is_empty() => Err(about(path, "it holds no certificate in PEM form")),
        found => Ok(found),
    }
}

fn private_key(settings: &Settings) -> Result<PrivateKeyDer<'static>, String> {
    let path = file(settings, "sslkey", "postgresql.key").ok_or("sslcert needs sslkey")?;
    if path.metadata().is_ok_and(|file| file.permissions().mode() & 0o007 != 0) {
        return Err(about(&path, "anyone can read this key; chmod it to 600"));
    }
    // The parser's own message can quote a line of the key.
    PrivateKeyDer::from_pem_file(&path).map_err(|error| match error {
        rustls::pki_types::pem::Error::Io(cause) => about(&path, cause),
        _ => about(&path, "it holds no unencrypted key in PEM form"),
    })
}

fn about(path: &Path, problem: impl Display) -> String {
    format!("{}: {problem}", path.display())
}

#[derive(Debug)]
struct Trusted {
    roots: RootCertStore,
    certificates: Vec<CertificateDer<'static>>,
}

impl Trusted {
    fn new(certificates: Vec<CertificateDer<'static>>) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates.iter().cloned());
        Self { roots, certificates }
    }
}

/// Checks as much of the server's certificate as the `sslmode` asks for. rustls's own verifier
/// always checks both the chain and the host name, which only `verify-full` wants.
#[derive(Debug)]
struct Verifier {
    trusted: Option<Trusted>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _stapled: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(Trusted { roots, certificates }) = &self.trusted else {
            return Ok(ServerCertVerified::assertion());
        };
        let (parsed, algorithms) = (ParsedCertificate::try_from(certificate)?, self.algorithms.all);
        match verify_server_cert_signed_by_trust_anchor(
            &parsed,
            roots,
            intermediates,
            now,
            algorithms,
        ) {
            // Accept a self-signed certificate that is itself a trusted root. Its dates were
            // checked before this error was raised.
            Err(rustls::Error::InvalidCertificate(rustls::CertificateError::Other(problem)))
                if problem.to_string().contains("CaUsedAsEndEntity")
                    && certificates.iter().any(|root| root[..] == certificate[..]) => {}
            verified => verified?,
        }
        if self.checks_name {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        if ParsedCertificate::try_from(certificate).is_ok() {
            return crypto::verify_tls13_signature(
                message,
                certificate,
                signature,
                &self.algorithms,
            );
        }
        // rustls cannot parse an X.509 version 1 certificate, which older OpenSSL makes by default.
        // In the modes that do not verify the chain, only its public key is needed.
        let key = x509_cert::Certificate::from_der(certificate)
            .and_then(|parsed| parsed.tbs_certificate.subject_public_key_info.to_der())
            .or(Err(rustls::CertificateError::BadEncoding))?;
        crypto::verify_tls13_signature_with_raw_key(
            message,
            &key.into(),
            signature,
            &self.algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
