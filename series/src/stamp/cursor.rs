//! The grammar of dates, times and offsets.

use jiff::civil::Date;
use jiff::tz::Offset;

use crate::DateOrder;
use crate::zone::{DAY, HOUR};
use crate::zone_abbreviations::hours_in_timestamp;

/// The first letters of each month's name in English, German, French, Spanish, Italian and Dutch.
const MONTHS: [&[&str]; 12] = [
    &["jan", "jän", "ene", "gen"],
    &["feb", "fév", "fev"],
    &["mar", "mär", "mrz", "maa", "mrt"],
    &["apr", "avr", "abr"],
    &["may", "mai", "mag", "mei"],
    &["jun", "juin", "giu"],
    &["jul", "juil", "lug"],
    &["aug", "aoû", "ago"],
    &["sep", "set"],
    &["oct", "okt", "ott"],
    &["nov"],
    &["dec", "dez", "déc", "dic"],
];
const WEEKDAYS: [&str; 11] = ["mo", "tu", "we", "th", "fr", "sa", "su", "di", "mi", "do", "so"];
const SPACES: [char; 3] = [' ', '\u{a0}', '\u{202f}'];
/// Stands for the year of a date that has none. It is a leap year, and long before any file's.
pub(crate) const NO_YEAR: i32 = 1004;

/// A date's three numbers. They stay in the order written, unless the spelling shows which is the year, month and day.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum WrittenDate {
    /// The spelling shows the order.
    YearMonthDay([i32; 3]),
    /// `year_may_lead` is for dates such as 24-03-01.
    Unsettled { parts: [i32; 3], year_may_lead: bool },
}

impl WrittenDate {
    pub fn needs_order(self) -> bool {
        matches!(self, Self::Unsettled { .. })
    }

    pub fn has_year(self) -> bool {
        !matches!(self, Self::YearMonthDay([NO_YEAR, ..]) | Self::Unsettled { parts: [.., NO_YEAR], .. })
    }

    /// The clock time at which the day begins, if there is such a day.
    pub fn midnight(self, order: DateOrder) -> Option<i64> {
        let [year, month, day] = match (self, order) {
            (Self::YearMonthDay(parts), _) | (Self::Unsettled { parts, .. }, DateOrder::YearFirst) => parts,
            (Self::Unsettled { parts: [day, month, year], .. }, DateOrder::DayFirst)
            | (Self::Unsettled { parts: [month, day, year], .. }, DateOrder::MonthFirst) => [year, month, day],
        };
        let year = match year {
            0..70 => year + 2000,
            70..100 => year + 1900,
            1000..=9000 => year,
            _ => return None,
        };
        let date = Date::new(year as i16, month.try_into().ok()?, day.try_into().ok()?).ok()?;
        Some(Offset::UTC.to_timestamp(date.at(0, 0, 0, 0)).ok()?.as_second())
    }
}

/// The text that is still to be read.
pub(super) struct Cursor<'a>(pub &'a str);

impl Cursor<'_> {
    /// Tries to read with `part`, and consumes no text if that fails.
    pub fn attempt<T>(&mut self, part: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let before = self.0;
        part(self).or_else(|| {
            self.0 = before;
            None
        })
    }

    pub fn skip(&mut self, letters: &[char]) {
        self.0 = self.0.trim_start_matches(letters);
    }

    fn take(&mut self, letters: &[char]) -> Option<char> {
        let letter = self.0.chars().next().filter(|letter| letters.contains(letter))?;
        self.0 = &self.0[letter.len_utf8()..];
        Some(letter)
    }

    fn digits_ahead(&self) -> usize {
        self.0.bytes().take_while(u8::is_ascii_digit).count()
    }

    /// A number of up to `max_digits`.
    fn number(&mut self, max_digits: usize) -> Option<i32> {
        let (digits, rest) = self.0.split_at(self.digits_ahead().min(max_digits));
        self.0 = rest;
        digits.parse().ok()
    }

    fn word(&mut self) -> String {
        let (word, rest) = self.0.split_at(self.0.find(|letter: char| !letter.is_alphabetic()).unwrap_or(self.0.len()));
        self.0 = rest;
        word.to_lowercase()
    }

    fn month_name(&mut self) -> Option<i32> {
        let word = self.word();
        let month = MONTHS.iter().position(|names| names.iter().any(|name| word.starts_with(name)))?;
        self.skip(&[' ', '.', '-', '/', ',']);
        Some(month as i32 + 1)
    }

    pub fn date(&mut self) -> Option<WrittenDate> {
        if self.digits_ahead() == 0 {
            self.attempt(|cursor| {
                let word = cursor.word();
                cursor.skip(&[' ', '.', ',']);
                WEEKDAYS.iter().any(|day| word.starts_with(day)).then_some(())
            });
        }
        match self.digits_ahead() {
            0 => {
                let (month, day) = (self.month_name()?, self.number(2)?);
                self.ordinal_suffix();
                if self.time_follows_space() {
                    return Some(WrittenDate::YearMonthDay([NO_YEAR, month, day]));
                }
                self.skip(&[' ', ',', '-', '/']);
                Some(WrittenDate::YearMonthDay([self.year()?, month, day]))
            }
            8 | 10 | 12 | 14 => {
                let parts @ [year, month, day] = [self.number(4)?, self.number(2)?, self.number(2)?];
                let plausible = (1900..2200).contains(&year) && (1..=12).contains(&month) && (1..=31).contains(&day);
                plausible.then_some(WrittenDate::YearMonthDay(parts))
            }
            4 => {
                let year = self.number(4)?;
                if self.date_separator()? == '-' && self.0.len() == 2 {
                    let month = self.number(2).filter(|month| (1..=12).contains(month))?;
                    return Some(WrittenDate::YearMonthDay([year, month, 1]));
                }
                let month = self.attempt(|c| c.number(2).filter(|_| c.date_separator().is_some()));
                let parts = [year, month.or_else(|| self.month_name())?, self.number(2)?];
                self.take(&['日', '.']);
                Some(WrittenDate::YearMonthDay(parts))
            }
            1 | 2 => self.date_with_year_last(),
            _ => None,
        }
    }

    fn date_with_year_last(&mut self) -> Option<WrittenDate> {
        let first = self.number(2)?;
        self.ordinal_suffix();
        let separator = self.date_separator();
        self.skip(&SPACES);
        if self.digits_ahead() == 0 {
            let has_no_year = Cursor(self.0.trim_start_matches(char::is_alphabetic)).time_follows_space();
            let month = self.month_name()?;
            return Some(WrittenDate::YearMonthDay([if has_no_year { NO_YEAR } else { self.year()? }, month, first]));
        }
        let second = self.number(2)?;
        if separator.is_some() && self.time_follows_space() {
            self.take(&['.']);
            return Some(WrittenDate::Unsettled { parts: [first, second, NO_YEAR], year_may_lead: false });
        }
        if separator.is_none() || self.date_separator() != separator {
            return None;
        }
        let year_may_lead = separator == Some('-') && self.digits_ahead() == 2;
        Some(WrittenDate::Unsettled { parts: [first, second, self.year()?], year_may_lead })
    }

    /// A date may omit its year only if a time follows. Otherwise the number 1.5 would be read as a date.
    fn time_follows_space(&self) -> bool {
        let mut ahead = Cursor(self.0.trim_start_matches([',', '.']));
        let has_space = ahead.take(&SPACES).is_some();
        ahead.skip(&SPACES);
        // In "13 Mar 24:15:00:00" the first number is the year.
        has_space && ahead.number(2).is_some() && ahead.0.starts_with(':') && ahead.0.matches(':').count() <= 2
    }

    fn date_separator(&mut self) -> Option<char> {
        let separator = self.take(&['-', '/', '.', '年', '月']);
        self.skip(&SPACES);
        separator
    }

    fn ordinal_suffix(&mut self) {
        self.0 = ["st", "nd", "rd", "th"].iter().find_map(|suffix| self.0.strip_prefix(suffix)).unwrap_or(self.0);
    }

    fn year(&mut self) -> Option<i32> {
        matches!(self.digits_ahead(), 2 | 4).then(|| self.number(4))?
    }

    /// A time that is written before its date.
    pub fn leading_time(&mut self) -> Option<i32> {
        self.0.bytes().take(3).any(|byte| byte == b':').then_some(())?;
        let time = self.time()?;
        self.take(&[' ', ','])?;
        self.skip(&SPACES);
        Some(time)
    }

    pub fn time(&mut self) -> Option<i32> {
        let compact = matches!(self.digits_ahead(), 4 | 6);
        let mut hour = self.number(2)?;
        let mut field = |marks: &[char]| {
            self.attempt(|c| ((compact || c.take(marks).is_some()) && c.digits_ahead() >= 2).then(|| c.number(2))?)
        };
        let minute = field(&[':', '.', 'h']);
        let second = minute.and_then(|_| field(&[':', '.']));
        let mut rounding = 0;
        if second.is_some() && self.take(&['.', ',']).is_some() {
            rounding = i32::from(self.number(1)? >= 5);
            self.0 = &self.0[self.digits_ahead()..];
        }
        let suffix = self.attempt(|cursor| {
            cursor.skip(&SPACES);
            let mut word = cursor.word();
            if matches!(word.as_str(), "a" | "p") && cursor.take(&['.']).is_some() {
                word += &cursor.word();
                cursor.take(&['.']);
            }
            matches!(word.as_str(), "am" | "pm" | "uhr" | "h" | "時").then_some(word)
        });
        match suffix.as_deref() {
            Some("am" | "pm") if hour > 12 => return None,
            Some("am") => hour %= 12,
            Some("pm") => hour = hour % 12 + 12,
            _ => {}
        }
        let (minute, second) = (minute.unwrap_or(0), second.unwrap_or(0));
        let seconds = hour * 3600 + minute * 60 + second + rounding;
        (minute < 60 && second <= 60 && i64::from(seconds) <= DAY).then_some(seconds)
    }

    pub fn offset(&mut self) -> Option<i32> {
        self.skip(&SPACES);
        let bracketed = self.take(&['(']).is_some();
        let word = self.word();
        let named = hours_in_timestamp(&word).map(|hours| hours * HOUR as i32);
        if named.is_none() && !word.is_empty() {
            return None;
        }
        let written = self.attempt(|cursor| {
            let sign = if cursor.take(&['+', '-', '−'])? == '+' { 1 } else { -1 };
            let hours = cursor.number(2)?;
            cursor.take(&[':']);
            let minutes = cursor.number(2).unwrap_or(0);
            let ends_here = !cursor.0.starts_with(|letter: char| letter.is_ascii_digit() || "-./".contains(letter));
            (hours <= 14 && minutes < 60 && (ends_here || cursor.0.starts_with('/')))
                .then_some(sign * (hours * 3600 + minutes * 60))
        });
        if bracketed {
            self.take(&[')'])?;
        }
        written.or(named)
    }

    pub fn end(&mut self) -> Option<(Option<WrittenDate>, i32)> {
        self.skip(&SPACES);
        if self.take(&['-', '–', '—', '/', '~', '～', '〜']).is_none() && !matches!(self.word().as_str(), "to" | "bis")
        {
            return None;
        }
        self.skip(&SPACES);
        let date = self.attempt(Cursor::date);
        self.skip(&[' ', ',', 'T']);
        let time = self.attempt(Cursor::time);
        (date.is_some() || time.is_some()).then_some((date, time.unwrap_or(0)))
    }
}
