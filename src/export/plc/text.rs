//! A program as source text.

use super::program::{Block, Program, Structure, Variable, indented};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Dialect {
    /// IEC 61131-3 structured text.
    Iec,
    /// An external source of Siemens's TIA Portal.
    Scl,
}

impl Dialect {
    /// `text` with its marks for variables, and for the program's own names, spelt out.
    pub(super) fn spell(self, text: &str, prefix: &str) -> String {
        let quote = if self == Self::Scl { "\"" } else { "" };
        let part = |(at, part): (usize, &str)| match at % 2 {
            0 => part.replace('$', if self == Self::Scl { "#" } else { "" }),
            _ => format!("{quote}{prefix}{part}{quote}"),
        };
        text.split('@').enumerate().map(part).collect()
    }

    pub(super) fn statements(self, block: &Block, prefix: &str) -> String {
        let line = |line: &str| match line.strip_prefix("// ") {
            Some(comment) => self.comment(comment) + "\n",
            None => format!("{line}\n"),
        };
        let body: String = block.body.lines().map(line).collect();
        self.spell(&body.replace("$RESULT", &format!("${prefix}{}", block.name)), prefix)
    }

    fn comment(self, text: &str) -> String {
        match self {
            Self::Iec => format!("(* {text} *)"),
            Self::Scl => format!("// {}", text.replace('\n', "\n// ")),
        }
    }

    fn declarations(self, variables: &[Variable]) -> String {
        let declaration = |Variable { name, kind, bounds, initial, comment }: &Variable| {
            let array = bounds.map(|(first, last)| format!("ARRAY[{first}..{last}] OF "));
            let kind = if self == Self::Scl && *kind == "TON" { "TON_TIME" } else { kind };
            let initial = initial.as_ref().map(|value| format!(" := {value}"));
            let comment = (!comment.is_empty()).then(|| format!(" {}", self.comment(comment)));
            let [array, initial, comment] =
                [array, initial, comment].map(Option::unwrap_or_default);
            format!("    {name} : {array}{kind}{initial};{comment}\n")
        };
        variables.iter().map(declaration).collect()
    }
}

pub(super) fn render(program: &Program, dialect: Dialect) -> String {
    let structures = program
        .structures
        .iter()
        .map(|item| dialect.spell(&structure(item, dialect), &program.prefix));
    let blocks = program.blocks.iter().map(|item| block(item, dialect, &program.prefix));
    structures.chain(blocks).collect::<Vec<_>>().join("\n")
}

fn structure(Structure { name, comment, members }: &Structure, dialect: Dialect) -> String {
    let (comment, members) = (dialect.comment(comment), dialect.declarations(members));
    let after_name = if dialect == Dialect::Scl { "\nVERSION : 0.1" } else { " :" };
    format!("{comment}\nTYPE @{name}@{after_name}\nSTRUCT\n{members}END_STRUCT;\nEND_TYPE\n")
}

fn block(block: &Block, dialect: Dialect, prefix: &str) -> String {
    let is_scl = dialect == Dialect::Scl;
    let (kind, result) = match block.returns {
        Some(result) => ("FUNCTION", format!(" : {result}")),
        None => ("FUNCTION_BLOCK", String::new()),
    };
    let mut head =
        format!("{}\n{kind} @{}@{result}\n", dialect.comment(&block.comment), block.name);
    if is_scl {
        head += "{ S7_Optimized_Access := 'TRUE' }\nVERSION : 0.1\n";
    }
    let locals = if is_scl && block.returns.is_some() { "VAR_TEMP" } else { "VAR" };
    for (section, variables) in [
        ("VAR_INPUT", &block.inputs),
        ("VAR_OUTPUT", &block.outputs),
        ("VAR_IN_OUT", &block.shared),
        (locals, &block.locals),
    ] {
        if !variables.is_empty() {
            head += &format!("{section}\n{}END_VAR\n", dialect.declarations(variables));
        }
    }
    let (head, begin) = (dialect.spell(&head, prefix), if is_scl { "BEGIN\n" } else { "" });
    format!("{head}{begin}{}END_{kind}\n", indented(&dialect.statements(block, prefix), 1))
}
