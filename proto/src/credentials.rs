//! Mutual TLS under a private authority that lives only while a study is split.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DistinguishedName, DnType,
    ExtendedKeyUsagePurpose as Purpose, IsCa, KeyPair, KeyUsagePurpose,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use tokio_rustls::TlsAcceptor;
use tonic::transport::{Certificate, ClientTlsConfig, Identity};
use x509_parser::time::ASN1Time;

/// The name in the coordinator's certificate, whatever its address. `.invalid` is reserved, so is never a real host.
const COORDINATOR_NAME: &str = "coordinator.mmgsim.invalid";
/// The name in the certificate of a microgrid's own controller.
const CONTROLLER_NAME: &str = "controller.mmgsim.invalid";
const FILES: [&str; 3] = ["ca.pem", "certificate.pem", "key.pem"];

/// Credentials could not be made, read or written.
#[derive(Debug, thiserror::Error)]
pub enum CredentialsError {
    /// Making a certificate failed.
    #[error("cannot make a certificate: {0}")]
    Making(#[from] rcgen::Error),
    /// A file is at fault.
    #[error("{0}: {1}")]
    File(String, std::io::Error),
    /// The machine's clock is outside the time in which its certificate is valid.
    #[error("this machine's clock says {now}, and the certificate holds only from {first} to {last}")]
    #[allow(missing_docs)]
    Clock { now: ASN1Time, first: ASN1Time, last: ASN1Time },
}

/// Signs one study's certificates. Its key is never stored, so no certificate can be added later.
pub struct Authority(CertifiedIssuer<'static, KeyPair>);

/// One party's certificate and key, and the authority's certificate, all as PEM.
#[derive(Clone)]
pub struct Credentials([String; 3]);

/// Keeps keys out of logs.
impl std::fmt::Debug for Credentials {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Credentials").finish_non_exhaustive()
    }
}

fn named(name: &str, hosts: Vec<String>) -> Result<CertificateParams, rcgen::Error> {
    let mut params = CertificateParams::new(hosts)?;
    // A machine with no battery for its clock starts in 1970.
    params.not_before = rcgen::date_time_ymd(1970, 1, 1);
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    Ok(params)
}

/// The host name in a microgrid's certificate. Its own name may be any text, so a hash of it stands in.
fn host_of(microgrid: &str) -> String {
    let hash = format!("{:x}", <sha2::Sha256 as sha2::Digest>::digest(microgrid));
    format!("m{}.agents.mmgsim.invalid", &hash[..40])
}

impl Authority {
    /// A new authority.
    pub fn new(study_id: &str) -> Result<Self, CredentialsError> {
        let mut params = named(&format!("mmgsim study {study_id}"), Vec::new())?;
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        Ok(Self(CertifiedIssuer::self_signed(params, new_key()?)?))
    }

    /// Credentials that serve as the coordinator.
    pub fn for_coordinator(&self) -> Result<Credentials, CredentialsError> {
        self.issue(named("coordinator", vec![COORDINATOR_NAME.into()])?, vec![Purpose::ServerAuth])
    }

    /// Credentials that act as one microgrid, and as nothing else.
    pub fn for_microgrid(&self, name: &str) -> Result<Credentials, CredentialsError> {
        // It serves too, for its neighbours under peer control.
        self.issue(named(name, vec![host_of(name)])?, vec![Purpose::ClientAuth, Purpose::ServerAuth])
    }

    /// The credentials of a microgrid's agent and of its own controller, towards each other. They have an authority of
    /// their own, so that any server's stock mutual TLS admits this agent and no other.
    pub fn for_controller_link(study_id: &str, microgrid: &str) -> Result<[Credentials; 2], CredentialsError> {
        let authority = Self::new(&format!("{study_id} controller"))?;
        Ok([
            authority.issue(named(microgrid, vec![host_of(microgrid)])?, vec![Purpose::ClientAuth])?,
            authority.issue(named("controller", vec![CONTROLLER_NAME.into()])?, vec![Purpose::ServerAuth])?,
        ])
    }

    fn issue(&self, mut params: CertificateParams, purposes: Vec<Purpose>) -> Result<Credentials, CredentialsError> {
        params.extended_key_usages = purposes;
        params.use_authority_key_identifier_extension = true;
        let key = new_key()?;
        let certificate = params.signed_by(&key, &self.0)?;
        Ok(Credentials([self.0.pem(), certificate.pem(), key.serialize_pem()]))
    }
}

impl Credentials {
    /// Reads a bundle's credentials.
    pub fn read(bundle: &Path) -> Result<Self, CredentialsError> {
        let [authority, certificate, key] = FILES.map(|name| {
            let path = bundle.join(name);
            let read = std::fs::read_to_string(&path).and_then(|text| match text.contains("-----END ") {
                true => Ok(text),
                false => Err(std::io::Error::other("this is not a whole PEM file")),
            });
            read.map_err(|error| CredentialsError::File(path.display().to_string(), error))
        });
        let credentials = Self([authority?, certificate?, key?]);
        credentials.check_clock()?;
        Ok(credentials)
    }

    /// TLS would tell the other end only that a certificate is not trusted. One that is damaged is left for TLS to find.
    fn check_clock(&self) -> Result<(), CredentialsError> {
        let [_, certificate, _] = &self.0;
        let Ok((_, pem)) = x509_parser::pem::parse_x509_pem(certificate.as_bytes()) else { return Ok(()) };
        let Ok(certificate) = pem.parse_x509() else { return Ok(()) };
        let (now, validity) = (ASN1Time::now(), certificate.validity());
        if validity.is_valid_at(now) {
            return Ok(());
        }
        Err(CredentialsError::Clock { now, first: validity.not_before, last: validity.not_after })
    }

    /// Writes them into a new bundle, readable by the owner only.
    pub fn write(&self, bundle: &Path) -> Result<(), CredentialsError> {
        for (name, text) in FILES.into_iter().zip(&self.0) {
            let (path, mut options) = (bundle.join(name), std::fs::OpenOptions::new());
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
            let written =
                options.write(true).create_new(true).open(&path).and_then(|mut file| file.write_all(text.as_bytes()));
            written.map_err(|error| CredentialsError::File(path.display().to_string(), error))?;
        }
        Ok(())
    }

    /// Writes the credentials into a new folder, which only the owner can open.
    pub fn write_folder(&self, folder: &Path) -> Result<(), CredentialsError> {
        let mut builder = std::fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.create(folder).map_err(|error| CredentialsError::File(folder.display().to_string(), error))?;
        self.write(folder)
    }

    /// A server that admits only certificates from the same authority.
    pub(crate) fn server(&self) -> Result<TlsAcceptor, Box<dyn std::error::Error + Send + Sync>> {
        let [authority, certificate, key] = self.0.each_ref().map(String::as_bytes);
        // tonic's clients use this provider, and no other is built.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut roots = rustls::RootCertStore::empty();
        for root in CertificateDer::pem_slice_iter(authority) {
            roots.add(root?)?;
        }
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone()).build()?;
        let chain = CertificateDer::pem_slice_iter(certificate).collect::<Result<_, _>>()?;
        let mut config = rustls::ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier)
            .with_single_cert(chain, PrivateKeyDer::from_pem_slice(key)?)?;
        config.alpn_protocols.push(b"h2".into());
        Ok(Arc::new(config).into())
    }

    /// A client that trusts only this study's coordinator.
    pub fn client(&self) -> ClientTlsConfig {
        self.client_of(COORDINATOR_NAME)
    }

    /// A client that trusts only one microgrid's agent.
    pub fn client_of_microgrid(&self, name: &str) -> ClientTlsConfig {
        self.client_of(&host_of(name))
    }

    pub(crate) fn client_of_controller(&self) -> ClientTlsConfig {
        self.client_of(CONTROLLER_NAME)
    }

    fn client_of(&self, host: &str) -> ClientTlsConfig {
        let [authority, certificate, key] = &self.0;
        let config = ClientTlsConfig::new().identity(Identity::from_pem(certificate, key));
        config.ca_certificate(Certificate::from_pem(authority)).domain_name(host)
    }
}

/// The microgrid that a verified certificate (DER) names.
pub(crate) fn name_in_certificate(certificate: &[u8]) -> Option<String> {
    let (_, certificate) = x509_parser::parse_x509_certificate(certificate).ok()?;
    certificate.subject().iter_common_name().next()?.as_str().ok().map(str::to_owned)
}

/// On the curve P-256. rcgen's own choice, P-384, makes each handshake many times as slow.
fn new_key() -> Result<KeyPair, rcgen::Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)
}
