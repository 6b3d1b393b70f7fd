//! Certificates and keys, from PEM files.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tonic::transport::{Certificate, Identity};

pub fn identity(chain: &Option<PathBuf>, key: &Option<PathBuf>) -> Result<Option<Identity>> {
    let both = |(chain, key): (&PathBuf, &PathBuf)| {
        Ok(Identity::from_pem(read(chain, "CERTIFICATE")?, read(key, "PRIVATE KEY")?))
    };
    chain.as_ref().zip(key.as_ref()).map(both).transpose()
}

pub fn certificate(path: &Path) -> Result<Certificate> {
    read(path, "CERTIFICATE").map(Certificate::from_pem)
}

fn read(path: &Path, label: &str) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = encoding_rs::UTF_8.decode(&bytes).0.into_owned();
    ensure!(
        text.contains(&format!("{label}-----")),
        "{} holds no {} in PEM form",
        path.display(),
        label.to_lowercase()
    );
    Ok(text)
}
