//! What a certificate says: its subject, its role and its time.

use std::ops::RangeInclusive;
use std::time::SystemTime;

use tokio_rustls::rustls::pki_types::CertificateDer;
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::der::asn1::{ObjectIdentifier, Utf8StringRef};

use crate::caller::Caller;

/// From the Modbus/TCP Security specification.
const ROLE: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.50316.802.1");
const MAX_TEXT: usize = 128;

/// A client's certificates, which rustls has verified.
#[derive(Debug)]
pub(crate) struct ClientCertificates {
    pub(super) chain: Vec<CertificateDer<'static>>,
    pub(super) role: Option<String>,
    subject: String,
    expires: SystemTime,
}

impl ClientCertificates {
    pub(super) fn read(chain: &[CertificateDer<'static>]) -> Option<Self> {
        let certificate = Certificate::from_der(chain.first()?).ok()?;
        let signed = certificate.tbs_certificate();
        let roles =
            signed.extensions().into_iter().flatten().filter(|extension| extension.extn_id == ROLE);
        // Two roles, or one that is no UTF8String, are none.
        let role = match roles.collect::<Vec<_>>()[..] {
            [only] => Utf8StringRef::from_der(only.extn_value.as_bytes())
                .ok()
                .map(|role| role.to_string()),
            _ => None,
        };
        let expires = *validity(&chain[..1])?.end();
        Some(Self { chain: chain.to_vec(), role, subject: signed.subject().to_string(), expires })
    }

    pub(crate) fn has_expired(&self) -> bool {
        SystemTime::now() > self.expires
    }

    pub(super) fn caller(&self) -> Caller {
        Caller::Certificate {
            subject: printable(&self.subject),
            role: self.role.as_deref().map(printable),
        }
    }
}

fn printable(text: &str) -> String {
    text.chars().take(MAX_TEXT).map(|c| if c.is_control() { '?' } else { c }).collect()
}

/// When all of them are valid. `None` if there is none, or one cannot be read.
pub(super) fn validity(all: &[CertificateDer<'_>]) -> Option<RangeInclusive<SystemTime>> {
    let times = |der: &CertificateDer<'_>| {
        let validity = *Certificate::from_der(der).ok()?.tbs_certificate().validity();
        let [from, until] = [validity.not_before, validity.not_after]
            .map(|time| SystemTime::UNIX_EPOCH.checked_add(time.to_unix_duration()));
        from.zip(until)
    };
    let each: Vec<_> = all.iter().map(times).collect::<Option<_>>()?;
    Some(each.iter().map(|(from, _)| *from).max()?..=each.iter().map(|(_, until)| *until).min()?)
}

/// Modbus/TCP Security wants the whole chain sent, the root included. This adds what `authorities`
/// has of it. Where two of those have the issuer's name, it does not guess.
pub(super) fn complete_chain(
    chain: &mut Vec<CertificateDer<'static>>,
    authorities: &[CertificateDer<'static>],
) {
    let parse = |der: &CertificateDer<'_>| Certificate::from_der(der).ok();
    while let Some(last) = chain.last().and_then(parse) {
        let (issuer, subject) = (last.tbs_certificate().issuer(), last.tbs_certificate().subject());
        let is_issuer = |der: &&CertificateDer<'_>| {
            parse(der).is_some_and(|authority| authority.tbs_certificate().subject() == issuer)
        };
        match authorities.iter().filter(is_issuer).collect::<Vec<_>>()[..] {
            [only] if issuer != subject && !chain.contains(only) => chain.push(only.clone()),
            _ => return,
        }
    }
}
