//! The service of a user's own forecaster, and the calls to it.

use mmgsim_runtime::{OwnForecaster, Question, SupplyFailure};

use crate::service::ServiceLink;
use crate::transport::TransportError;
use crate::{Invalid, MAX_MESSAGE_BYTES, ServiceError, ServiceOptions};
use v1::forecaster_client::ForecasterClient;

/// The messages and the service of `forecaster.proto`.
#[allow(missing_docs)]
pub mod v1 {
    tonic::include_proto!("mmgsim.forecaster.v1");
}

/// The text of `forecaster.proto`.
pub const SOURCE: &str = include_str!("../mmgsim/forecaster/v1/forecaster.proto");
/// `forecaster.proto`, compiled to a `FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/forecaster.bin"));

/// A connection to the user's forecaster, which several columns and parties may share.
#[derive(Debug)]
pub struct Link {
    link: ServiceLink,
    options: ServiceOptions,
    zone: String,
}

impl Link {
    /// For a study in a time `zone`. It dials when it is first asked.
    pub fn new(options: &ServiceOptions, zone: Option<&str>) -> Result<Self, TransportError> {
        let link = ServiceLink::new("forecaster", options)?;
        Ok(Self { link, options: options.clone(), zone: zone.unwrap_or_default().into() })
    }

    fn ask(&self, question: &Question) -> Result<Vec<f64>, ServiceError> {
        let call = async || {
            let request = self.link.request(v1::Question {
                column: question.column.into(),
                history: question.history.into(),
                time: question.time.clone(),
                zone: self.zone.clone(),
                step_minutes: question.step_minutes,
                steps: question.steps as u32,
            });
            let mut client =
                ForecasterClient::new(self.link.channel.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES);
            Ok(client.forecast(request).await?.into_inner().values)
        };
        let values = self.link.call(call, &|| false)?;
        let checked = Invalid::unless_optional_series("its forecast", &values, question.steps);
        checked.map(|()| values).map_err(|reason| self.link.wrong(reason))
    }
}

impl OwnForecaster for Link {
    fn forecast(&self, question: &Question) -> Result<Vec<f64>, SupplyFailure> {
        self.ask(question).map_err(|error| {
            let Question { column, time, history, .. } = question;
            let asked = format!("asked at {time} with {} steps of history", history.len());
            let in_full = format!("{asked}, your forecaster of {column} at {} {error}", self.options.address);
            if !self.options.falls_back_from(&error) {
                return SupplyFailure::Fatal(in_full);
            }
            tracing::warn!("{in_full}");
            SupplyFailure::Tolerated(format!("your forecaster of {column} {error}"))
        })
    }
}
