//! Modbus/TCP Security: the certificates, and who may write.

mod certificate;
mod listener;

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::SystemTime;

use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use tokio_rustls::rustls::{self, Error, RootCertStore, ServerConfig};

pub(crate) use self::certificate::ClientCertificates;

/// One of the three files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Certificate,
    Key,
    ClientCa,
}

impl Part {
    pub const ALL: [Self; 3] = [Self::Certificate, Self::Key, Self::ClientCa];

    /// As in the config.
    pub fn name(self) -> &'static str {
        ["certificate", "key", "client_ca"][self as usize]
    }
}

#[derive(Debug)]
pub struct TlsError {
    pub part: Part,
    pub cause: String,
}

#[derive(Debug)]
pub struct Tls {
    config: Arc<ServerConfig>,
    verifier: Arc<dyn ClientCertVerifier>,
    write_roles: Vec<String>,
    validity: [(Part, RangeInclusive<SystemTime>); 2],
}

impl Tls {
    /// From the PEM text of each [`Part`], in their order.
    pub fn new(files: [&[u8]; 3], write_roles: Vec<String>) -> Result<Self, TlsError> {
        let [certificate, key, client_ca] = files;
        let (mut chain, own_validity) = certificates(Part::Certificate, certificate)?;
        let (authorities, their_validity) = certificates(Part::ClientCa, client_ca)?;
        certificate::complete_chain(&mut chain, &authorities);
        let key = PrivateKeyDer::from_pem_slice(key).map_err(|_| {
            error(Part::Key, "it holds no private key in PEM form without a passphrase")
        })?;
        #[allow(
            deprecated,
            reason = "it lacks post-quantum key exchange, and the other provider is megabytes of C"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut roots = RootCertStore::empty();
        for authority in authorities {
            roots.add(authority).map_err(|cause| error(Part::ClientCa, explain(&cause)))?;
        }
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
            .build()
            .map_err(|cause| error(Part::ClientCa, cause))?;
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| {
                builder.with_client_cert_verifier(verifier.clone()).with_single_cert(chain, key)
            })
            .map_err(|cause| match cause {
                Error::InconsistentKeys(_) => {
                    error(Part::Key, "the key does not match the certificate")
                }
                Error::InvalidCertificate(_) => error(Part::Certificate, explain(&cause)),
                _ => error(
                    Part::Key,
                    format!("{cause}; use RSA of 2048 bits or more, P-256, P-384 or Ed25519"),
                ),
            })?;
        // Without resumption, every connection shows its certificate.
        (config.session_storage, config.send_tls13_tickets) =
            (Arc::new(NoServerSessionStorage {}), 0);
        let validity = [(Part::Certificate, own_validity), (Part::ClientCa, their_validity)];
        Ok(Self { config: config.into(), verifier, write_roles, validity })
    }

    /// When all the certificates of each file are valid.
    pub fn validity(&self) -> &[(Part, RangeInclusive<SystemTime>)] {
        &self.validity
    }

    pub fn write_roles(&self) -> &[String] {
        &self.write_roles
    }

    pub(crate) fn lets_write(&self, shown: &ClientCertificates) -> bool {
        shown.role.as_ref().is_some_and(|role| self.write_roles.contains(role))
    }

    pub(crate) fn still_accepts(&self, shown: &ClientCertificates) -> bool {
        let verify =
            |(leaf, between)| self.verifier.verify_client_cert(leaf, between, UnixTime::now());
        shown.chain.split_first().is_some_and(|chain| verify(chain).is_ok())
    }
}

fn error(part: Part, cause: impl ToString) -> TlsError {
    TlsError { part, cause: cause.to_string() }
}

fn certificates(
    part: Part,
    pem: &[u8],
) -> Result<(Vec<CertificateDer<'static>>, RangeInclusive<SystemTime>), TlsError> {
    let all: Vec<_> =
        CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>().unwrap_or_default();
    let validity = certificate::validity(&all)
        .ok_or_else(|| error(part, "it holds no certificate in PEM form"))?;
    Ok((all, validity))
}

/// In words, where rustls has only a name.
fn explain(cause: &Error) -> String {
    match cause.to_string() {
        text if text.contains("UnsupportedCertVersion") => {
            "the certificate is of X.509 version 1; issue it with an extension".to_owned()
        }
        text if text.contains("CaUsedAsEndEntity") => {
            "the certificate is an authority's; issue it with CA:FALSE".to_owned()
        }
        text if text.contains("UnknownIssuer") => {
            "the certificate is not from client_ca".to_owned()
        }
        text => text,
    }
}
