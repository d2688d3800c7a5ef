//! Function 43/14, read device identification.

use tokio_modbus::ExceptionCode;

use crate::request::READ_DEVICE_ID;
use crate::units::{Identity, Refusal};

const BASIC: u8 = 1;
const SPECIFIC: u8 = 4;
/// Regular objects, by stream and one by one.
const CONFORMITY: u8 = 0x82;
/// Keeps every answer within one frame.
const MAX_OBJECT: usize = 80;

/// The answer's data, after its function code.
pub(crate) fn answer(identity: &Identity, code: u8, wanted: u8) -> Result<Vec<u8>, Refusal> {
    let Identity { product, version, model, name } = identity;
    let all = [(0, *product), (1, product), (2, version), (4, product), (5, model), (6, name)];
    let category = if code == BASIC { &all[..3] } else { &all };
    let objects = match (code, category.iter().position(|(id, _)| *id == wanted)) {
        (SPECIFIC, Some(at)) => &category[at..=at],
        (SPECIFIC, None) => {
            return Err(Refusal::new(
                ExceptionCode::IllegalDataAddress,
                "there is no such identification object",
            ));
        }
        // A stream that asks for an unknown object starts from the first.
        (_, at) => &category[at.unwrap_or(0)..],
    };
    let mut data = vec![READ_DEVICE_ID, code, CONFORMITY, 0, 0, objects.len() as u8];
    for (id, text) in objects {
        let ascii: Vec<_> = text
            .chars()
            .take(MAX_OBJECT)
            .map(|c| if c.is_ascii() { c as u8 } else { b'?' })
            .collect();
        data.extend([*id, ascii.len() as u8]);
        data.extend(ascii);
    }
    Ok(data)
}
