//! A program as PLCopen XML.

use super::program::{Block, Program, Variable, indented};
use super::text::Dialect;

/// Each importer wants the form that it writes itself.
#[derive(Clone, Copy)]
pub(in crate::export) enum Form {
    /// Version 2.0, which TwinCAT writes too.
    Codesys,
    /// Version 2.01.
    Beremiz,
}

pub(super) fn render(program: &Program, form: Form) -> String {
    let namespace = match form {
        Form::Codesys => "xmlns=\"http://www.plcopen.org/xml/tc6_0200\"",
        Form::Beremiz => {
            "xmlns=\"http://www.plcopen.org/xml/tc6_0201\" xmlns:xhtml=\"http://www.w3.org/1999/xhtml\""
        }
    };
    let (prefix, version) = (&program.prefix, env!("CARGO_PKG_VERSION"));
    let mut types = String::new();
    for own in &program.structures {
        let members =
            element("baseType", &element("struct", &variables(&own.members, prefix, form)));
        let name = format!("dataType name=\"{prefix}{}\"", own.name);
        types += &element(&name, &(members + &documentation(own.comment, form)));
    }
    let blocks: String = program.blocks.iter().map(|item| block(item, prefix, form)).collect();
    let types = element("dataTypes", &types) + &element("pous", &blocks);
    let scalings = ["fbd", "ld", "sfc"]
        .map(|language| format!("<{language}><scaling x=\"1\" y=\"1\"/></{language}>"));
    // The date is fixed, so that the same config always gives the same file.
    format!(
        r#"<?xml version="1.0" encoding="utf-8"?>
<project {namespace}>
<fileHeader companyName="" productName="bmsgate" productVersion="{version}" creationDateTime="2000-01-01T00:00:00"/>
<contentHeader name="{prefix}"><coordinateInfo>{}</coordinateInfo></contentHeader>
{}<instances><configurations/></instances>
</project>
"#,
        scalings.concat(),
        element("types", &types)
    )
}

/// `tag` may have attributes.
fn element(tag: &str, content: &str) -> String {
    format!("<{tag}>\n{content}</{}>\n", tag.split(' ').next().unwrap_or_default())
}

fn xhtml(text: &str, form: Form) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    match form {
        Form::Codesys => format!("<xhtml xmlns=\"http://www.w3.org/1999/xhtml\">{text}</xhtml>"),
        Form::Beremiz => format!("<xhtml:p>{text}</xhtml:p>"),
    }
}

fn documentation(text: &str, form: Form) -> String {
    if text.is_empty() {
        String::new()
    } else {
        format!("<documentation>{}</documentation>", xhtml(text, form))
    }
}

fn block(block: &Block, prefix: &str, form: Form) -> String {
    let result = block.returns.map(|kind| format!("<returnType><{kind}/></returnType>\n"));
    let mut interface = result.unwrap_or_default();
    for (section, own) in [
        ("inputVars", &block.inputs),
        ("outputVars", &block.outputs),
        ("inOutVars", &block.shared),
        ("localVars", &block.locals),
    ] {
        if !own.is_empty() {
            interface += &element(section, &variables(own, prefix, form));
        }
    }
    interface += &documentation(&Dialect::Iec.spell(&block.comment, prefix), form);
    let kind = if block.returns.is_some() { "function" } else { "functionBlock" };
    let body =
        format!("<body><ST>{}</ST></body>\n", xhtml(&Dialect::Iec.statements(block, prefix), form));
    let tag = format!("pou name=\"{prefix}{}\" pouType=\"{kind}\"", block.name);
    element(&tag, &(element("interface", &interface) + &body))
}

fn variables(variables: &[Variable], prefix: &str, form: Form) -> String {
    let variable = |Variable { name, kind, bounds, initial, comment }: &Variable| {
        let mut kind = match *kind == "TON" || kind.starts_with('@') {
            true => format!("<derived name=\"{}\"/>", Dialect::Iec.spell(kind, prefix)),
            false => format!("<{kind}/>"),
        };
        if let Some((first, last)) = bounds {
            kind = format!(
                "<array><dimension lower=\"{first}\" upper=\"{last}\"/><baseType>{kind}</baseType></array>"
            );
        }
        let initial = initial
            .as_ref()
            .map(|value| format!("<initialValue><simpleValue value=\"{value}\"/></initialValue>"));
        let (initial, comment) = (initial.unwrap_or_default(), documentation(comment, form));
        format!("<variable name=\"{name}\"><type>{kind}</type>{initial}{comment}</variable>\n")
    };
    indented(&variables.iter().map(variable).collect::<String>(), 1)
}
