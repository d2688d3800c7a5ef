//! A bus's `fields`.

use codec::dbc::{Binding, BindingOptions, Dbc, Interpretation};
use codec::{Direction, Field, Kind, Scalar, Series, State, Vocabulary};
use user_files::{Mapping, Node};

use super::dbc_values::{at, signal_values};

const KEYS: [&str; 9] =
    ["signal", "scale", "offset", "values", "equals", "only_while", "only_frames", "signed", "bit"];
const SERIES_KEYS: [&str; 3] = ["count", "index", "first_index"];

pub(super) fn read(bus: &Mapping<'_>, dbc: &mut Dbc) {
    // `scan` writes its proposals as comments.
    if let Some(node) = bus.get("fields").filter(|node| node.is_empty()) {
        return node.warn(
            "no field is bound, so the built-in maps have no values",
            "add lines such as `voltage: Message.Signal`, or remove the # from those that are right",
        );
    }
    let pairs = bus.read("fields", Node::pairs).unwrap_or_default();
    let fields: Vec<_> = (pairs.into_iter())
        .filter_map(|(target, sources)| Some((target, field(target)?, sources)))
        .collect();
    let has_voltage = dbc.is_built_in()
        || fields.iter().any(|(_, (field, _), _)| *field == Scalar::Voltage.into());
    for (target, (field, series), sources) in fields {
        if !has_voltage
            && Direction::BOTH.iter().any(|direction| field == direction.power_limit().into())
        {
            target.error::<()>(
                "a power limit needs the voltage, to give the current limit",
                "bind `voltage` too",
            );
        }
        let sources = if sources.items().is_empty() { vec![sources] } else { sources.items() };
        let bound: Vec<_> =
            sources.into_iter().filter_map(|source| bind(dbc, field, series, source)).collect();
        if let Some((series, (source, binding, options))) = series.zip(bound.last())
            && let Some(message) = dbc.message_left_out(series, &binding.signal, options.count)
        {
            source.warn(
                format!("no signal of {message} matches, so the series and its extremes lack them"),
                "list a further pattern for them; if they are not fitted, set `count`",
            );
        }
    }
}

/// A whole series stands as its first member.
fn field(target: Node<'_>) -> Option<(Field, Option<Series>)> {
    let (name, vocabulary) = (target.text()?, Vocabulary::default());
    let series = Series::from_name(name);
    match series.map(|series| Field::Series(series, 1)).or_else(|| vocabulary.field(name)) {
        Some(field) => Some((field, series)),
        None => {
            let known = vocabulary.fields().map(|field| vocabulary.name(field));
            target.unknown("field", known.chain(Series::ALL.map(|series| series.name().to_owned())))
        }
    }
}

fn bind<'a>(
    dbc: &mut Dbc,
    field: Field,
    series: Option<Series>,
    source: Node<'a>,
) -> Option<(Node<'a>, Binding, BindingOptions)> {
    let (binding, options) = match source.is_mapping() {
        true => {
            let keys = source.mapping(&[&KEYS[..], &SERIES_KEYS, &["value"]].concat())?;
            if let Some(value) = keys.get("value") {
                keys.refuse(&[&KEYS[..], &SERIES_KEYS].concat(), "beside `value`");
                let text = match field.info().kind {
                    Kind::Measure | Kind::Count => value.number()?.to_string(),
                    _ => value.text()?.to_owned(),
                };
                at(value, dbc.bind_constant(field, &text));
                return None;
            }
            long_binding(&keys, field, series.is_some())?
        }
        false => {
            let signal = source.text()?.to_owned();
            (Binding { signal, ..Binding::default() }, BindingOptions::default())
        }
    };
    let bound = match series {
        Some(series) => dbc.bind_series_with(series, &binding, &options),
        None => dbc.bind_with(field, &binding, &options),
    };
    at(source, bound)?;
    let keeps_zero = match binding.interpretation {
        Interpretation::Converted => true,
        Interpretation::Scaled { offset, .. } => offset == 0.0,
        Interpretation::Values(_) => false,
    };
    if keeps_zero && options.signed.is_none() && dbc.lacks_sign(field, &binding.signal) {
        source.warn(
            format!(
                "{} cannot be negative, so a value below zero would be served as a huge one",
                binding.signal
            ),
            "if the battery sends two's complement, add `signed: true`; if not, `signed: false`",
        );
    }
    if let Some(instance) = dbc.instance_beside(&binding.signal)
        && options.only_frames.is_empty()
    {
        source.warn(
            format!("{} would be taken from the frames of every instance", binding.signal),
            format!("add `only_frames: {{ {instance}: 0 }}`, with the battery's instance"),
        );
    }
    Some((source, binding, options))
}

fn long_binding(
    keys: &Mapping<'_>,
    field: Field,
    is_series: bool,
) -> Option<(Binding, BindingOptions)> {
    if field.info().kind == Kind::Text {
        keys.refuse(&["scale", "offset", "values", "signed", "bit"], "for a text");
    }
    if !is_series {
        keys.refuse(&SERIES_KEYS, "for a field that is not a series");
    } else if keys.get("index").is_none() {
        keys.refuse(&["first_index"], "without `index`");
    }
    if keys.get("bit").is_some() {
        keys.refuse(&["signed", "scale", "offset"], "beside `bit`");
    }
    if keys.get("equals").is_some() {
        keys.refuse(&["values", "scale", "offset"], "beside `equals`");
    }
    let mut options = BindingOptions::default();
    options.equals = keys.read("equals", Node::text).map(str::to_owned);
    options.signed = keys.read("signed", Node::flag);
    options.bit = keys.read("bit", |node| node.integer(0..=63));
    options.only_frames = keys.read("only_frames", signal_values).unwrap_or_default();
    options.count = keys.read("count", |node| node.integer(1..=Series::MAX));
    options.index = keys.read("index", Node::text).map(str::to_owned);
    options.first_index = keys.read("first_index", |node| node.integer(0..=u32::MAX.into()));
    let interpretation = interpretation(keys, field)?;
    let only_while = keys.read("only_while", signal_values).unwrap_or_default();
    let signal = keys.require("signal")?.text()?.to_owned();
    Some((Binding { signal, interpretation, only_while }, options))
}

fn interpretation(keys: &Mapping<'_>, field: Field) -> Option<Interpretation> {
    let scale = keys.read("scale", |node| {
        Some(node.number()?)
            .filter(|scale| *scale != 0.0)
            .or_else(|| node.error("scale cannot be 0", ""))
    });
    Some(match (keys.get("values"), scale, keys.read("offset", Node::number)) {
        (Some(values), ..) => {
            keys.refuse(&["scale", "offset"], "beside `values`");
            let pair = |(from, to): (Node<'_>, Node<'_>)| {
                Some((from.text()?.to_owned(), field_value(to, field)?))
            };
            Interpretation::Values(values.pairs()?.into_iter().filter_map(pair).collect())
        }
        (None, None, None) => Interpretation::Converted,
        (None, scale, offset) => {
            Interpretation::Scaled { scale: scale.unwrap_or(1.0), offset: offset.unwrap_or(0.0) }
        }
    })
}

/// The inner `None` is `from_current`: the state is left to the current's sign.
fn field_value(node: Node<'_>, field: Field) -> Option<Option<f64>> {
    match field.info().kind {
        Kind::State => {
            let states = State::ALL.map(|state| (state.name(), Some(state.number())));
            node.choice(&[&states[..], &[("from_current", None)]].concat())
        }
        Kind::Flag => node.flag().map(|flag| Some(flag.into())),
        _ => node.number().map(Some),
    }
}
