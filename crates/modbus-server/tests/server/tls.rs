//! Certificates, roles, and handshakes that go nowhere.

use std::sync::Arc;

use modbus_server::*;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, CustomExtension, DnType, IsCa, KeyPair,
};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::rig::*;

pub(crate) struct Authority(CertifiedIssuer<'static, KeyPair>);
pub(crate) struct Holder(rcgen::Certificate, KeyPair);

impl Authority {
    fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub(crate) fn client(&self, role: Option<&str>) -> Holder {
        let mut params = CertificateParams::new(["localhost".to_owned()]).unwrap();
        params.distinguished_name.push(DnType::CommonName, "plc\n1");
        params.custom_extensions.extend(role.map(|role| {
            let utf8 = [&[0x0C, role.len() as u8], role.as_bytes()].concat();
            CustomExtension::from_oid_content(&[1, 3, 6, 1, 4, 1, 50316, 802, 1], utf8)
        }));
        let key = KeyPair::generate().unwrap();
        Holder(params.signed_by(&key, &self.0).unwrap(), key)
    }
}

pub(crate) struct Site {
    server: Arc<Server>,
    port: u16,
    pub(crate) authority: Authority,
}

impl Site {
    pub(crate) fn start(policy: Policy) -> Self {
        let listener =
            TcpListener::from_std(bind("127.0.0.1:0".parse().unwrap()).unwrap()).unwrap();
        let (server, port) =
            (Server::new(Arc::new(Counting), policy), listener.local_addr().unwrap().port());
        tokio::spawn(server.clone().serve_tls(listener).unwrap());
        let site = Self { server, port, authority: Authority::new() };
        site.renew(&[&site.authority], "operator");
        site
    }

    fn renew(&self, trusted: &[&Authority], writer: &str) {
        let Holder(certificate, key) = self.authority.client(None);
        let files =
            [certificate.pem(), key.serialize_pem(), trusted.iter().map(|ca| ca.0.pem()).collect()];
        let tls = Tls::new(files.each_ref().map(String::as_bytes), vec![writer.to_owned()]);
        self.server.set_tls(Some(tls.unwrap().into()));
    }

    pub(crate) async fn connect(&self, Holder(certificate, key): &Holder) -> TlsStream<TcpStream> {
        let mut roots = RootCertStore::empty();
        roots.add(self.authority.0.der().clone()).unwrap();
        let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
        #[allow(deprecated, reason = "there is one provider")]
        let config = ClientConfig::builder()
            .with_root_certificates(roots)
            .with_client_auth_cert(vec![certificate.der().clone()], key);
        let connector = tokio_rustls::TlsConnector::from(Arc::new(config.unwrap()));
        connector
            .connect("localhost".try_into().unwrap(), connect(self.port, 1).await)
            .await
            .unwrap()
    }
}

async fn may_write(stream: &mut impl Stream) -> Option<bool> {
    Some(ask(stream, &bytes("05 0000 FF00")).await? != bytes("85 01"))
}

#[tokio::test]
async fn the_gateway_sends_its_whole_chain() {
    let site = Site::start(Policy::default());
    let stream = site.connect(&site.authority.client(None)).await;
    let chain = stream.get_ref().1.peer_certificates().unwrap();
    assert_eq!(&chain[1..], [site.authority.0.der().clone()]);
}

#[tokio::test]
async fn only_the_role_writes_whatever_allow_writes_says() {
    let site = Site::start(writable());
    for (role, expected) in [
        (Some("operator"), true),
        (Some("Operator"), false),
        (Some("operator\0"), false),
        (None, false),
    ] {
        let mut stream = site.connect(&site.authority.client(role)).await;
        assert!(is_served(&mut stream).await);
        assert_eq!(may_write(&mut stream).await, Some(expected), "{role:?}");
        assert!(!format!("{:?}", site.server.clients()).contains("\\n"));
    }
    assert_eq!(
        may_write(&mut site.connect(&Authority::new().client(Some("operator"))).await).await,
        None
    );
}

#[tokio::test]
async fn a_renewal_keeps_the_clients_that_are_still_valid_and_applies_new_roles() {
    let (site, other) = (Site::start(Policy::default()), Authority::new());
    site.renew(&[&site.authority, &other], "operator");
    let mut kept = site.connect(&site.authority.client(Some("operator"))).await;
    let mut dropped = site.connect(&other.client(Some("operator"))).await;
    assert_eq!(
        (may_write(&mut kept).await, may_write(&mut dropped).await),
        (Some(true), Some(true))
    );
    site.renew(&[&site.authority], "engineer");
    assert_eq!((may_write(&mut kept).await, may_write(&mut dropped).await), (Some(false), None));
}

#[tokio::test]
async fn handshakes_that_stall_take_no_place_and_keep_nobody_out() {
    let site = Site::start(Policy { max_connections: 2, ..Policy::default() });
    let operator = site.authority.client(Some("operator"));
    let (mut first, mut stalled) = (site.connect(&operator).await, Vec::new());
    // A client ends its handshake before the server does. Only an answer shows that both have.
    assert_eq!(may_write(&mut first).await, Some(true));
    for _ in 0..150 {
        stalled.push(connect(site.port, 1).await);
        stalled.last_mut().unwrap().write_all(&[0x16, 3, 1, 2]).await.unwrap();
    }
    let mut second = site.connect(&operator).await;
    assert_eq!(
        (may_write(&mut first).await, may_write(&mut second).await),
        (Some(true), Some(true))
    );
    assert_eq!(receive(&mut stalled[0]).await, None);
}
