//! The two choices that define a run.

use serde::{Deserialize, Serialize};

macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum $name { $($(#[$variant_doc])* #[serde(rename = $word)] $variant,)* }

        impl $name {
            /// Every choice's word.
            #[doc(hidden)]
            pub const ALL_WORDS: &[&str] = &[$($word),*];
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.pad(match self { $(Self::$variant => $word,)* })
            }
        }

        impl std::str::FromStr for $name {
            type Err = String;

            fn from_str(word: &str) -> Result<Self, String> {
                match word {
                    $($word => Ok(Self::$variant),)*
                    _ => Err(format!("\"{word}\" is none of {}", Self::ALL_WORDS.join(", "))),
                }
            }
        }
    };
}

choice! {
    /// Who decides.
    Control {
        /// The coordinator gets every microgrid's model and solves one MIQP.
        #[default]
        Central = "central",
        /// Agents keep their models, and negotiate power and prices with the coordinator.
        Admm = "admm",
        /// Agents each hold an area of the feeder, and negotiate with their neighbours.
        Peer = "peer",
        /// Each microgrid minimises its own bill and ignores the feeder.
        Independent = "independent",
        /// Self-consumption and tariff-period rules.
        Rule = "rule",
        /// Each microgrid follows a policy that it learnt from its own history.
        Learned = "learned",
        /// The coordinator publishes import and export limits, and each microgrid minimises its own bill within them.
        Envelope = "envelope",
        /// The user's own coordinator makes the offers, and agents answer them as under ADMM.
        Own = "own",
    }
}

impl Control {
    /// The word of every built-in control. That leaves out the last, which needs a coordinator of the user's.
    pub const WORDS: &[&str] = Self::ALL_WORDS.split_at(Self::Own as usize).0;

    /// Whether the microgrids follow plans. Otherwise each acts on its present measurements.
    pub fn makes_plans(self) -> bool {
        match self {
            Self::Central | Self::Admm | Self::Peer | Self::Independent | Self::Envelope | Self::Own => true,
            Self::Rule | Self::Learned => false,
        }
    }

    /// Whether the microgrids make one plan together.
    #[doc(hidden)]
    pub fn coordinates(self) -> bool {
        self.makes_plans() && !self.plans_own_bills()
    }

    /// Whether each microgrid plans for its own bill, so that gaps are those of single bills and no limit has a price.
    #[doc(hidden)]
    pub fn plans_own_bills(self) -> bool {
        match self {
            Self::Independent | Self::Envelope => true,
            Self::Central | Self::Admm | Self::Peer | Self::Rule | Self::Learned | Self::Own => false,
        }
    }
}

choice! {
    /// What the controller knows.
    Foresight {
        /// The true series; one plan for the whole study.
        #[default]
        Perfect = "perfect",
        /// Forecasts; one plan a day.
        DayAhead = "day-ahead",
        /// Forecasts; a new plan every step.
        Rolling = "rolling",
    }
}

impl Foresight {
    /// Every foresight's word.
    pub const WORDS: &[&str] = Self::ALL_WORDS;
}
