//! Checks lines against the plant before any of them runs.

use std::path::Path;

use codec::{Field, Group, Kind, Span};
use simulator::{Plant, Rack, Uncarried};
use user_files::{MAX_YAML_BYTES, Place, Report, read_text, suggestion};

use super::line::{Line, parse};
use super::registers::in_words;
use super::subjects::Subject;
use super::words::{Mistake, mistake};

const OPTIONAL_FRAMES: &str = "; a frame that only some batteries send needs the config's `expect`";

/// A line that has passed, with its text and where it stands.
pub(crate) struct Checked {
    pub(super) line: Line,
    pub(super) text: String,
    pub(super) place: Option<Place>,
}

/// `plant` is a copy, on which the lines are tried in turn.
pub(super) fn read(
    path: &Path,
    subjects: &[Subject<'_>],
    mut plant: Plant,
    report: &Report,
) -> Option<Vec<Checked>> {
    let file = Place::file(&path.display().to_string());
    let text = read_text(path, MAX_YAML_BYTES)
        .map_or_else(|cause| report.error(&file, cause, ""), Some)?;
    let mut lines = Vec::new();
    for (line, text) in (1..).zip(text.lines()).take_while(|_| !report.is_full()) {
        let place = Place { line, ..file.clone() };
        match check(text, subjects, &mut plant) {
            Ok(checked) => lines.extend(checked.map(|line| Checked { place: Some(place), ..line })),
            Err(Mistake { message, help }) => _ = report.error::<()>(&place, message, help),
        }
    }
    if let Some(after) = lines.iter().skip_while(|checked| checked.line != Line::Quit).nth(1) {
        report.error::<()>(
            after.place.as_ref()?,
            "this line comes after quit",
            "remove one of them",
        );
    }
    if lines.is_empty() && report.error_count() == 0 {
        return report.error(&file, "the script has no line", "write one such as: walk rack-1");
    }
    Some(lines)
}

/// Reads a line, and does to `plant` what later lines depend on.
pub(super) fn check(
    text: &str,
    subjects: &[Subject<'_>],
    plant: &mut Plant,
) -> Result<Option<Checked>, Mistake> {
    let Some(line) = parse(text, subjects)? else { return Ok(None) };
    match &line {
        Line::Set(_, fields, value) => {
            for (rack, field) in fields {
                set(&subjects[*rack], &mut plant.racks_mut()[*rack], *field, *value)?;
            }
        }
        Line::Clear(subject) | Line::Walk(subject, _) => {
            subjects[*subject].racks.iter().for_each(|rack| plant.racks_mut()[*rack].clear())
        }
        _ => {}
    }
    let text = Vec::from_iter(text.trim_start_matches('\u{FEFF}').split_whitespace()).join(" ");
    Ok(Some(Checked { line, text, place: None }))
}

/// The result is the nearest value that the rack's frames carry.
pub(super) fn set(
    subject: &Subject<'_>,
    rack: &mut Rack,
    field: Field,
    value: f64,
) -> Result<f64, Mistake> {
    let cause = match rack.set(field, value) {
        Ok(carried) => return Ok(carried),
        Err(cause) => cause,
    };
    let (battery, vocabulary) = (subject.name(), &subject.listing().vocabulary);
    let protocol = subject.bus.map_or("", |bus| bus.settings.protocol.name());
    let is_optional = subject.bus.is_some_and(|bus| {
        let protocol = &bus.settings.protocol;
        let has_variants =
            protocol.messages().iter().any(|message| message.is_variant() && message.may_forbid());
        has_variants && protocol.fields().contains(&field)
    });
    let (name, unit) = (vocabulary.name(field), vocabulary.unit(field));
    let refusal =
        format!("{battery} cannot report {name} {}", in_words(field.info().kind, value, unit));
    match cause {
        Uncarried::Beyond(Span { lowest, highest, .. }) => mistake(
            refusal,
            format!(
                "{protocol} carries {lowest} to {}",
                in_words(field.info().kind, highest, unit)
            ),
        ),
        Uncarried::State(states) => {
            let states = Vec::from_iter(states.iter().map(|state| state.name()));
            mistake(refusal, format!("{protocol} carries {}", states.join(", ")))
        }
        Uncarried::Field => mistake(
            format!("the frames of {battery} ({protocol}) do not carry {name}"),
            alternatives(subject, rack, field) + if is_optional { OPTIONAL_FRAMES } else { "" },
        ),
        Uncarried::Contradictory => mistake(
            format!("{refusal} beside what was set before"),
            format!("write `clear {battery}` first"),
        ),
        _ => mistake(
            format!("{refusal}: the gateway would not serve that beside its other values"),
            "set the limits or counts that contradict it first, or take a value nearer to them",
        ),
    }
}

/// What the rack carries of the same sort.
fn alternatives(subject: &Subject<'_>, rack: &Rack, field: Field) -> String {
    let vocabulary = &subject.listing().vocabulary;
    let is_condition = |field: Field| matches!(field, Field::Condition(..));
    let is_carried = |other: &Field| {
        let is_alike =
            other.info().group == field.info().group || field.info().group == Group::Link;
        let flips = || [0.0, 1.0].into_iter().all(|value| rack.clone().set(*other, value).is_ok());
        *other != field
            && is_alike
            && rack.has_place_for(*other)
            && (other.info().kind != Kind::Flag || flips())
    };
    let names =
        Vec::from_iter(vocabulary.fields().filter(is_carried).map(|field| vocabulary.name(field)));
    match names.len() {
        0 if is_condition(field) => "they carry no alarm, protection or fault".to_owned(),
        0 => "they carry nothing like it".to_owned(),
        1..=45 => format!("they carry {}", names.join(", ")),
        _ => suggestion(&vocabulary.name(field), names),
    }
}
