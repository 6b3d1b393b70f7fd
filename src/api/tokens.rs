//! The file of bearer tokens.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use subtle::ConstantTimeEq;

use super::access::Role;

/// Bearer tokens with their roles. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct Tokens(Vec<(Role, String)>);

impl Tokens {
    const SHORTEST: usize = 16;

    /// Each line is a role and a token. Empty lines, and whatever follows a `#`, are passed over.
    pub fn read(path: &Path) -> Result<Self> {
        let bytes =
            std::fs::read(path).with_context(|| format!("cannot read the tokens in {}", path.display()))?;
        Self::parse(&encoding_rs::UTF_8.decode(&bytes).0).with_context(|| path.display().to_string())
    }

    /// An error gives the line's number and none of its text, any of which might be a token.
    fn parse(text: &str) -> Result<Self> {
        let mut tokens: Vec<(Role, String)> = Vec::new();
        for (line, number) in text.lines().zip(1..) {
            let words: Vec<&str> =
                line.split_whitespace().take_while(|word| !word.starts_with('#')).collect();
            let role = |word: &str| {
                [Role::Reader, Role::Writer, Role::Admin]
                    .into_iter()
                    .find(|role| role.name().eq_ignore_ascii_case(word))
            };
            let (role, token) = match words[..] {
                [] => continue,
                [word, token] if let Some(role) = role(word) => (role, token),
                _ => bail!("line {number}: write a role (reader, writer or admin), a space, and the token"),
            };
            let is_sound = token.len() >= Self::SHORTEST && token.bytes().all(|byte| byte.is_ascii_graphic());
            ensure!(
                is_sound,
                "line {number}: a token needs {} or more ASCII characters; try `openssl rand -hex 24`",
                Self::SHORTEST
            );
            ensure!(
                tokens.iter().all(|(_, known)| known != token),
                "line {number}: this token is already on an earlier line"
            );
            tokens.push((role, token.into()));
        }
        ensure!(!tokens.is_empty(), "it has no tokens, so nobody could call the server");
        Ok(Self(tokens))
    }

    /// Every token is compared, in constant time.
    pub(super) fn role_of(&self, presented: &[u8]) -> Option<Role> {
        self.0
            .iter()
            .filter(|(_, token)| token.as_bytes().ct_eq(presented).into())
            .map(|&(role, _)| role)
            .max()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_file_may_be_untidy_and_its_errors_show_no_token() {
        let tokens = Tokens::parse("# xApps\r\n\r\n Reader\t0123456789abcdef # since May\r\n").unwrap();
        assert_eq!(
            [&b"0123456789abcdef"[..], b"0123456789abcde"].map(|token| tokens.role_of(token)),
            [Some(Role::Reader), None]
        );
        for text in [
            "secret-secret-secret reader",
            "reader secret",
            "admin secret-secret-secret\nreader secret-secret-secret",
        ] {
            let error = Tokens::parse(text).err().unwrap().to_string();
            assert!(error.starts_with("line") && !error.contains("secret"), "{error}");
        }
    }
}
