//! All that no gateway could know. Nothing else excuses a limit that differs from the truth.
//!
//! "What cannot be seen" in `docs/reference/reliability.md` has a sentence for each, under the same name.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::site_simulation) enum Excuse {
    AnswerUnderWay,
    NotYetSent,
    ShortSilence,
    NeverExpected,
    Forgotten,
    Waived,
    ShortFreeze,
    UntrustedCounter,
    UnprovenTwin,
    UnheardMember,
    UnseenContactor,
    MissingFrame,
    FirstAnswers,
    LateAnswers,
    SilentAllClear,
    SwappedNames,
    BetweenFrames,
}

impl Excuse {
    pub(super) const ALL: [(Self, &str); 17] = [
        (Self::AnswerUnderWay, "An answer under way"),
        (Self::NotYetSent, "News not yet sent"),
        (Self::ShortSilence, "A short silence"),
        (Self::NeverExpected, "A frame never expected"),
        (Self::Forgotten, "A restart without a folder"),
        (Self::Waived, "A waived frame"),
        (Self::ShortFreeze, "A short freeze"),
        (Self::UntrustedCounter, "An untrusted counter"),
        (Self::UnprovenTwin, "An unproven twin"),
        (Self::UnheardMember, "An unheard member"),
        (Self::UnseenContactor, "An unseen contactor"),
        (Self::MissingFrame, "A harmless gap"),
        (Self::FirstAnswers, "First answers"),
        (Self::LateAnswers, "Late answers"),
        (Self::SilentAllClear, "An all-clear by silence"),
        (Self::SwappedNames, "Swapped names"),
        (Self::BetweenFrames, "Energy between frames"),
    ];
}

#[test]
fn the_manual_has_a_sentence_for_each_excuse_and_for_no_other() {
    let manual = include_str!("../../../docs/reference/reliability.md");
    let section = manual.split("## What cannot be seen").nth(1).unwrap().split("\n#").next();
    let rows = section.unwrap().lines().filter_map(|line| line.strip_prefix("| ")).skip(1);
    let names = Vec::from_iter(rows.filter_map(|row| row.split(" |").next()));
    assert_eq!(names, Excuse::ALL.map(|(_, name)| name));
}
