//! Field values in JSON, the same for `decode --json` and the HTTP API.

use codec::Value;
use serde::{Serialize, Serializer};

pub(crate) struct Json<'a>(pub(crate) Value<'a>);

impl Serialize for Json<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            // A count is 62, not 62.0.
            Value::Number(number) if number.abs() < 1e15 && number as i64 as f64 == number => {
                serializer.serialize_i64(number as i64)
            }
            Value::Number(number) => serializer.serialize_f64(number),
            Value::Whole(whole) => match (i64::try_from(whole), u64::try_from(whole)) {
                (Ok(signed), _) => serializer.serialize_i64(signed),
                (_, Ok(unsigned)) => serializer.serialize_u64(unsigned),
                _ => serializer.serialize_f64(whole as f64),
            },
            Value::Flag(flag) => serializer.serialize_bool(flag),
            Value::State(state) => serializer.serialize_str(state.name()),
            Value::Text(text) => serializer.serialize_str(text),
        }
    }
}
