//! The manual stays true.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

use crate::support::*;

fn pages() -> Vec<PathBuf> {
    let folders = ["docs", "docs/reference"].map(|folder| std::fs::read_dir(folder).unwrap());
    let docs = folders.into_iter().flatten().map(|entry| entry.unwrap().path());
    let docs = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    docs.chain(["README.md", "CONTRIBUTING.md"].map(PathBuf::from)).collect()
}

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

pub(crate) fn with_example_files() -> Folder {
    std::fs::read_dir("docs/examples").unwrap().fold(Folder::new(), |folder, entry| {
        let entry = entry.unwrap();
        folder.with(entry.file_name().to_str().unwrap(), std::fs::read(entry.path()).unwrap())
    })
}

/// The config of a page that starts with the line `# NAME`, on `interface` and a free port.
pub(crate) fn example_config(page: &str, name: &str, interface: &str) -> String {
    let page = read_to_string(page).unwrap();
    let mut examples = blocks(&page, "yaml").into_iter();
    let example = examples.find(|block| block.starts_with(&format!("# {name}\n"))).unwrap();
    example.replace("0.0.0.0:502", "127.0.0.1:0").replace("can0", interface)
}

#[test]
fn the_register_list_is_current() {
    let generated = bmsgate(&["map", "export", "standard", "--format", "markdown"]).ok();
    let help =
        "run: cargo run -- map export standard --format markdown > docs/reference/registers.md";
    assert!(read_to_string("docs/reference/registers.md").unwrap() == generated, "{help}");
}

/// A block with `buses` is a config, and any other a map. A first line `# NAME.yaml` names it.
#[test]
fn every_yaml_example_is_valid_without_a_warning() {
    let mut checked = 0;
    for path in pages().into_iter().chain(["deploy/bmsgate.yaml".into()]) {
        let page = read_to_string(&path).unwrap();
        let examples =
            if path.starts_with("deploy") { vec![page.as_str()] } else { blocks(&page, "yaml") };
        let mut folder = with_example_files();
        for script in blocks(&page, "sh").into_iter().filter(|script| script.contains("openssl")) {
            let mut shell = std::process::Command::new("sh");
            let output = shell.args(["-ec", script]).current_dir(folder.path("")).output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        }
        for example in examples {
            let first_line = example.lines().next().unwrap().strip_prefix("# ");
            let name = first_line.filter(|name| name.ends_with(".yaml")).unwrap_or("example.yaml");
            folder = folder.with(name, example);
            let result = match example.contains("\nbuses:") {
                true => folder.run(&["check", name]),
                false => folder.run(&["map", "export", name, "--format", "markdown"]),
            };
            assert_eq!(
                (result.status, result.err.as_str()),
                (0, ""),
                "{}:\n{example}",
                path.display()
            );
            checked += 1;
        }
    }
    assert!(checked >= 10, "{checked}");
}

#[test]
fn every_command_in_the_manual_has_those_flags() {
    let pages: Vec<_> = pages().iter().map(|path| read_to_string(path).unwrap()).collect();
    let lines = pages.iter().flat_map(|page| blocks(page, "sh")).flat_map(str::lines);
    let commands: Vec<_> = lines
        .filter_map(|line| line.trim_start_matches("sudo ").strip_prefix("bmsgate "))
        .collect();
    for command in &commands {
        let words: Vec<_> =
            command.split_whitespace().take_while(|word| !["#", ">", "|"].contains(word)).collect();
        // The command line is checked whole before the help is shown.
        bmsgate(&[&words[..], &["--help"]].concat()).ok();
    }
    assert!(commands.len() >= 10);
}

/// What a link calls each heading of a page.
fn anchors(page: &str) -> Vec<String> {
    let headings = page.lines().filter_map(|line| line.strip_prefix('#'));
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    headings.map(anchor).collect()
}

#[test]
fn every_link_leads_to_a_file_and_its_heading() {
    for path in pages().into_iter().chain(["CHANGELOG.md".into()]) {
        let page = read_to_string(&path).unwrap();
        let links = page.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.starts_with("http")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let folder = path.parent().unwrap_or(Path::new(""));
            let target = if file.is_empty() { path.clone() } else { folder.join(file) };
            let has_anchor = || anchors(&read_to_string(&target).unwrap()).contains(&anchor.into());
            assert!(
                target.exists() && (anchor.is_empty() || has_anchor()),
                "{}: {link}",
                path.display()
            );
        }
    }
}
