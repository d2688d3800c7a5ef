//! `bmsgate send`

use register_map::Table;
use tokio_modbus::prelude::ReadCode;
use tokio_modbus::{Request, Response};
use user_files::suggestion;

use super::remote::{self, Connection, in_words};
use crate::cli::Target;
use crate::console::{Failure, Outcome, print, with_help};
use crate::gateway::ARRAY_MODEL;
use crate::service::block_on;

/// The object of device identification that holds the model.
const MODEL_NAME: u8 = 5;

pub(super) fn run(target: &Target, typed: &str) -> Outcome {
    let config = remote::config(target)?;
    if config.as_ref().is_some_and(|config| config.array_answering_as(target.unit).is_some()) {
        return Err(not_to_an_array(target.unit));
    }
    let listing = remote::listing(target, config.as_ref())?;
    let (commands, unit) = (listing.commands(), target.unit);
    let Some((name, row, value)) =
        commands.iter().find(|(name, ..)| name.eq_ignore_ascii_case(typed))
    else {
        let message =
            format!("unit {unit} has no command {typed:?} in the map {}", listing.map_name);
        let help = if commands.is_empty() {
            String::new()
        } else {
            suggestion(typed, commands.iter().map(|(name, ..)| name))
        };
        return Err(Failure::Usage(with_help(message, &help)));
    };
    let (request, echo, written) = match row.table {
        Table::Coil => (
            Request::WriteSingleCoil(row.address, true),
            Response::WriteSingleCoil(row.address, true),
            format!("coil {}", row.address),
        ),
        _ => (
            Request::WriteSingleRegister(row.address, *value),
            Response::WriteSingleRegister(row.address, *value),
            format!("{value} in holding register {}", row.address),
        ),
    };
    let answer = block_on(async {
        let mut connection = Connection::open(target).await?;
        if is_array(&mut connection).await? {
            return Err(not_to_an_array(unit));
        }
        Ok(connection.exchange(request).await)
    });
    let doubt = match answer? {
        Ok(Ok(reply)) if reply == echo => {
            return print(format!("Unit {unit} has taken {name}, as {written}.\n"));
        }
        Ok(Err(exception)) => {
            return Err(Failure::Runtime(with_help(
                format!("unit {unit} has refused {name}, with {}", in_words(exception, true)),
                "the gateway's log names the cause",
            )));
        }
        Ok(Ok(_)) => format!("the reply is not the echo of {written}"),
        Err(silence) => silence,
    };
    Err(Failure::Runtime(with_help(
        format!("{name} may have run on unit {unit}: {doubt}"),
        "look at the gateway's log, or at the battery, before you send it again",
    )))
}

/// In an array, the coil of one command can be another command of another member.
async fn is_array(connection: &mut Connection) -> Outcome<bool> {
    let request = Request::ReadDeviceIdentification(ReadCode::Specific, MODEL_NAME);
    Ok(match connection.call(request).await? {
        Ok(Response::ReadDeviceIdentification(answer)) => {
            answer.device_id_objects.iter().any(|object| object.value == ARRAY_MODEL)
        }
        _ => false,
    })
}

fn not_to_an_array(unit: u8) -> Failure {
    let help = "give the unit id of the battery or bank that is to get the command";
    Failure::Usage(with_help(format!("unit {unit} is an array, so nothing was sent"), help))
}
