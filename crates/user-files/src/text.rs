//! Reads a text file in whichever encoding an editor saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The file's text with `\n` line ends, or why it cannot be had.
pub fn read_text(path: &Path, max_bytes: u64) -> Result<String, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(max_bytes + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    if bytes.len() as u64 > max_bytes {
        return Err(format!(
            "{} is larger than the limit of {} MiB",
            path.display(),
            max_bytes >> 20
        ));
    }
    decode(&bytes).map_err(|cause| format!("{} {cause}", path.display()))
}

fn decode(bytes: &[u8]) -> Result<String, &'static str> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| match bytes {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ if str::from_utf8(bytes).is_ok() => (UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    // DOS editors end a file with Ctrl-Z.
    let text = text.trim_end_matches('\x1A');
    if malformed || text.contains('\0') {
        return Err("is not text in UTF-8, UTF-16 or Windows-1252");
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let utf16 = |mark: &[u8], to_bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
            mark.iter().copied().chain("a: Süd\r\n".encode_utf16().flat_map(to_bytes)).collect()
        };
        for bytes in [
            b"a: S\xC3\xBCd\n".to_vec(),
            b"\xEF\xBB\xBFa: S\xC3\xBCd\r\n".to_vec(),
            b"a: S\xFCd\r\x1A".to_vec(),
            utf16(b"\xFF\xFE", u16::to_le_bytes),
            utf16(b"\xFE\xFF", u16::to_be_bytes),
            utf16(b"", u16::to_le_bytes),
        ] {
            assert_eq!(decode(&bytes).as_deref(), Ok("a: Süd\n"), "{bytes:?}");
        }
    }

    #[test]
    fn binary_files_are_refused() {
        assert!(decode(b"\x7FELF\x02\x01\x01\0\0\0").is_err());
    }
}
