//! What the receiver builds on, and when that changes.
//!
//! A receiver that has returned a version builds on that alone, which lies partly in scratch and
//! partly in the files before it. This module says when it must be given the target again.

/// So often may the old versions change under one transfer, before it goes on without them.
const MOST_DISTURBANCES: u32 = 3;
/// A version that waits keeps alive all those that it was built on. After so many, the next is
/// built on the target again, so that scratch stays bounded however long the wait.
const LONGEST_CHAIN: u32 = 3;

/// Something that has happened to a version or to the target.
#[derive(Clone, Copy, Debug)]
pub enum Happening {
    /// A version is whole, and waits to be put in place.
    Whole,
    /// The waiting version could not be put in place, and waits on.
    Delayed,
    /// The waiting version is in place, or has been dropped.
    Concluded,
    /// An old version changed while it was being read.
    Disturbed,
    /// Somebody else has changed the target.
    TargetChanged,
    /// The stream wants the target described in another way, such as without its times.
    OtherKind,
}

/// The old versions that a receiver is to be given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Footing {
    /// The target as it is now, and any other old versions.
    Target,
    /// Those, and the waiting version.
    TargetAndWaiting,
    Nothing,
}

#[derive(Debug, Default)]
pub struct Basis {
    /// How many versions the receiver has returned since it was last given the target.
    chain: u32,
    /// How often the old versions have changed under the version at hand.
    disturbances: u32,
}

impl Basis {
    /// Takes what has happened, and says what the receiver must be given, if anything.
    pub fn follow(&mut self, happening: Happening) -> Option<Footing> {
        let footing = match happening {
            Happening::Whole => {
                self.chain += 1;
                (self.chain > LONGEST_CHAIN).then_some(Footing::Target)?
            }
            // The next version may undo what this one is refused for, such as a deletion.
            Happening::Delayed => (self.chain > 0).then_some(Footing::TargetAndWaiting)?,
            Happening::Concluded => {
                self.disturbances = 0;
                Footing::Target
            }
            Happening::Disturbed => {
                self.disturbances += 1;
                if self.has_given_up() { Footing::Nothing } else { Footing::Target }
            }
            Happening::TargetChanged => (!self.has_given_up()).then_some(Footing::Target)?,
            Happening::OtherKind => Footing::Target,
        };
        self.chain = 0;
        Some(footing)
    }

    /// Whether the old versions change too often to be of use for the version at hand.
    pub fn has_given_up(&self) -> bool {
        self.disturbances >= MOST_DISTURBANCES
    }
}

#[cfg(test)]
mod tests {
    use super::Footing::*;
    use super::Happening::*;
    use super::*;

    fn footings<const N: usize>(history: [Happening; N]) -> [Option<Footing>; N] {
        let mut basis = Basis::default();
        history.map(|happening| basis.follow(happening))
    }

    #[test]
    fn a_chain_of_waiting_versions_is_cut() {
        assert_eq!(footings([Whole; 5]), [None, None, None, Some(Target), None]);
    }

    #[test]
    fn a_delayed_version_gets_the_target_beside_it_once() {
        let expected = [None, Some(TargetAndWaiting), None, Some(Target)];
        assert_eq!(footings([Whole, Delayed, Delayed, Concluded]), expected);
    }

    #[test]
    fn a_restless_target_is_left_out_until_a_version_is_in_place() {
        let history = [Disturbed, Disturbed, Disturbed, TargetChanged, Concluded, TargetChanged];
        let target = Some(Target);
        assert_eq!(footings(history), [target, target, Some(Nothing), None, target, target]);
    }
}
