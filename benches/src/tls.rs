//! Certificates from the manual's commands, and a client that shows one.

use std::process::Command;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore};

use crate::Result;
use crate::process::path;

pub(crate) fn make_certificates() -> Result {
    let manual = std::fs::read_to_string(path("docs/reference/security.md"))?;
    let commands =
        manual.split("```").find_map(|block| block.strip_prefix("sh\n")).ok_or("no commands")?;
    let output =
        Command::new("sh").args(["-ec", commands]).current_dir(path("target/bench")).output()?;
    if output.status.success() {
        Ok(())
    } else {
        Err(String::from_utf8_lossy(&output.stderr).into())
    }
}

pub(crate) fn connection() -> Result<Box<ClientConnection>> {
    let certificate = |name| CertificateDer::from_pem_file(path("target/bench").join(name));
    let mut roots = RootCertStore::empty();
    roots.add(certificate("ca.pem")?)?;
    let key = PrivateKeyDer::from_pem_file(path("target/bench/plc.key"))?;
    #[allow(deprecated, reason = "there is one provider")]
    let config = ClientConfig::builder()
        .with_root_certificates(roots)
        .with_client_auth_cert(vec![certificate("plc.pem")?], key)?;
    Ok(ClientConnection::new(Arc::new(config), "gateway.example".try_into()?)?.into())
}
