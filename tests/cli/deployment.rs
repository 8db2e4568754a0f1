//! `split`, `coordinator` and `agent`: who holds what, and who is let in.

use std::os::unix::fs::PermissionsExt;

use mmgsim_proto::v1;
use mmgsim_proto::v1::agent_message::Answer;
use tonic::Code;
use tonic::transport::{Certificate, ClientTlsConfig};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::{ServerReflectionRequest, server_reflection_request::MessageRequest};

use crate::rig::peer::{Peer, channel, hello, runtime};
use crate::rig::relay::Relay;
use crate::rig::*;

#[test]
fn a_bundle_holds_only_its_own_data_and_only_its_owner_can_read_its_key() {
    let scratch = split_study();
    let mut keys = std::collections::BTreeSet::new();
    for owner in NAMES.into_iter().chain(["coordinator"]) {
        let bundle = scratch.path("bundles").join(owner);
        let files = std::fs::read_dir(&bundle).unwrap();
        let text: String = files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
        // Each device's and each column's name begins with its microgrid's.
        for name in NAMES {
            assert_eq!(text.contains(&format!("{name}_")), name == owner, "{name} in the bundle of {owner}");
        }
        for feeders_own in ["village_use", "import_prices", "branches"] {
            assert_eq!(text.contains(feeders_own), owner == "coordinator", "{feeders_own} in the bundle of {owner}");
        }
        assert_eq!(text.matches("BEGIN PRIVATE KEY").count(), 1);
        assert!(keys.insert(scratch.read(&format!("bundles/{owner}/key.pem"))));
        let modes = [bundle.join("key.pem"), bundle].map(|path| path.metadata().unwrap().permissions().mode() & 0o777);
        assert_eq!(modes, [0o600, 0o700]);
    }
    assert_eq!(std::fs::read_dir(scratch.path("bundles")).unwrap().count(), 5);
    assert_says(&scratch.fail("split study.toml --out bundles", 2), &["this bundle exists"]);
}

#[test]
fn parties_start_in_any_order_and_say_whom_they_wait_for() {
    let (scratch, relay) = (split_study(), Relay::new());
    let mut early = start_others(&scratch, "mill", &relay.address, "");
    early.iter_mut().for_each(|agent| drop(agent.wait_for_log("for the coordinator at 127.0.0.1")));
    let (mut coordinator, address) = start_coordinator(&scratch, "");
    relay.heal(&address);
    coordinator.wait_for_log("waiting for mill to connect");
    all_succeed([coordinator, start_agent(&scratch, "mill", &address, "")].into_iter().chain(early));
    assert_as_unbroken(&scratch, "");
    assert!(scratch.path("out/report.html").is_file());
    assert_eq!(std::fs::read_dir(scratch.path("bundles/mill/state")).unwrap().count(), 0);
}

#[test]
fn strangers_are_refused_with_the_reason_and_the_run_is_none_the_worse() {
    let scratch = split_study();
    scratch.succeed("split study.toml --out again");
    scratch.succeed("split study.toml --out other --set tariff.export=0.05");
    let (coordinator, address) = start_coordinator(&scratch, "");
    let mut farm = start_agent(&scratch, "farm", &address, "");
    farm.wait_for_log("joined");
    // It trusts this coordinator, which does not trust it.
    scratch.write("again/dairy/ca.pem", scratch.read("bundles/dairy/ca.pem"));

    for (words, reason) in [
        ("bundles/farm", "an agent for \"farm\" is already connected"),
        ("again/mill", "another `mmgsim split`"),
        ("again/dairy", "another `mmgsim split`"),
        ("other/mill", "another study"),
        ("bundles/mill --set study_id=forged", "the agent's bundle is from another study"),
        ("bundles/dairy --set microgrid.name=mill", "the certificate is for \"dairy\", so it cannot act as \"mill\""),
        ("bundles/mill --plaintext", "it speaks TLS; use --plaintext at both ends or at neither"),
    ] {
        assert_says(&scratch.fail(&format!("agent {words} --connect {address}"), 2), &[reason, &address]);
    }

    let (mill, own) = (hello(&scratch, "mill"), credentials(&scratch, "mill"));
    let refusal = Peer::join(&address, &own, v1::Hello { protocol_version: 2, ..mill.clone() }).err().unwrap();
    assert_eq!(refusal.code(), Code::FailedPrecondition);
    assert_says(refusal.message(), &["protocol version 2 and the coordinator 1"]);
    let refusal = Peer::open(&address, Some(own.client()), Answer::Totals(Default::default())).err().unwrap();
    assert_says(refusal.message(), &["must begin with Hello"]);
    let authority = Certificate::from_pem(scratch.read("bundles/mill/ca.pem"));
    let anonymous = ClientTlsConfig::new().ca_certificate(authority).domain_name("coordinator.mmgsim.invalid");
    let of_other_split = mmgsim_proto::Credentials::read(&scratch.path("again/mill")).unwrap().client();
    let of_other_split = of_other_split.ca_certificate(Certificate::from_pem(scratch.read("bundles/mill/ca.pem")));
    for tls in [anonymous, of_other_split, credentials(&scratch, "coordinator").client()] {
        assert!(Peer::open(&address, Some(tls), Answer::Hello(mill.clone())).is_err());
    }

    let others = start_others(&scratch, "farm", &address, "");
    let log = coordinator.finish(0);
    assert_says(
        &log,
        &[
            "refused an agent from 127.0.0.1",
            "already connected",
            "must begin with Hello",
            "refused a caller from 127.0.0.1",
        ],
    );
    for reason in ["our certificates differ", "it does not speak TLS", "it showed no certificate"] {
        assert_eq!(log.matches(reason).count(), 1, "{reason} in {log}");
    }
    all_succeed(others.into_iter().chain([farm]));
    assert_as_unbroken(&scratch, "");
}

#[test]
fn a_plain_text_coordinator_refuses_tls_and_unknown_names() {
    let scratch = split_study();
    let (mut coordinator, address) = start_coordinator(&scratch, "--plaintext");
    assert_says(&coordinator.log(), &["plain text"]);
    let agent = format!("agent bundles/farm --connect {address}");
    assert_says(&scratch.fail(&agent, 2), &["does not speak TLS", "--plaintext"]);
    coordinator.wait_for_log("it speaks TLS; use --plaintext");
    assert_says(
        &scratch.fail(&format!("{agent} --plaintext --set microgrid.name=barn"), 2),
        &["no microgrid \"barn\""],
    );
}

#[test]
fn certificates_hold_from_1970_and_a_clock_outside_their_time_is_named() {
    let scratch = split_study();
    for name in ["ca.pem", "certificate.pem"] {
        let text = scratch.read(&format!("bundles/farm/{name}"));
        let (_, pem) = x509_parser::pem::parse_x509_pem(text.as_bytes()).unwrap();
        assert_eq!(pem.parse_x509().unwrap().validity().not_before.timestamp(), 0);
    }
    // To this certificate, today's clock is as far behind as 1970 is to an earlier release's.
    let mut params = rcgen::CertificateParams::default();
    params.not_before = rcgen::date_time_ymd(3000, 1, 1);
    let certificate = params.self_signed(&rcgen::KeyPair::generate().unwrap()).unwrap().pem();
    for (bundle, words) in
        [("farm", "agent --connect 127.0.0.1:0"), ("coordinator", "coordinator --listen 127.0.0.1:0 --out out")]
    {
        scratch.write(&format!("bundles/{bundle}/certificate.pem"), &certificate);
        assert_says(
            &scratch.fail(&format!("{words} bundles/{bundle}"), 2),
            &["this machine's clock says", "set the clock"],
        );
    }
}

#[test]
fn slips_at_the_command_line_are_named_with_their_mend() {
    let (scratch, nobody) = (split_study(), Relay::new());
    let agent = |words: &str, status| scratch.fail(&format!("agent {words} --connect {}", nobody.address), status);
    assert_says(&agent("bundles/coordinator", 2), &["`mmgsim coordinator`"]);
    assert_says(&agent("bundles", 2), &["not a bundle"]);
    assert_says(&agent("bundles/farm --state study.toml/state", 1), &["cannot keep state", "--state"]);
    assert_says(&agent("bundles/farm --set wait_seconds=0", 1), &["no answer from the coordinator", &nobody.address]);
    assert_says(&scratch.fail("agent bundles/farm --connect 127.0.0.1", 2), &["not a host and port"]);
    let coordinator = |words: &str, status| scratch.fail(&format!("coordinator {words} --out out"), status);
    assert_says(&coordinator("bundles/farm --listen 127.0.0.1:0", 2), &["`mmgsim agent`"]);
    assert_says(&coordinator(&format!("bundles/coordinator --listen {}", nobody.address), 1), &["cannot listen"]);

    scratch.write("bundles/farm/key.pem", &scratch.read("bundles/farm/key.pem")[..60]);
    assert_says(&agent("bundles/farm", 2), &["key.pem", "copy the whole bundle again"]);
    scratch.write("bundles/mill/key.pem", scratch.read("bundles/dairy/key.pem"));
    assert_says(&agent("bundles/mill", 2), &["certificate or key is damaged"]);
    scratch.write("bundles/dairy/data.json", "{");
    assert_says(&agent("bundles/dairy", 2), &["data.json", "damaged"]);
}

#[test]
fn the_coordinator_serves_standard_health_and_reflection() {
    let scratch = split_study();
    let (_coordinator, address) = start_coordinator(&scratch, "");
    runtime().block_on(async {
        let channel = channel(&address, Some(credentials(&scratch, "farm").client())).await.unwrap();
        for service in ["", "mmgsim.v1.Coordination"] {
            let health = HealthClient::new(channel.clone()).check(HealthCheckRequest { service: service.into() }).await;
            assert_eq!(health.unwrap().into_inner().status(), ServingStatus::Serving);
        }
        let questions = [
            MessageRequest::ListServices(String::new()),
            MessageRequest::FileContainingSymbol("mmgsim.v1.Offer".into()),
        ];
        let questions =
            questions.map(|question| ServerReflectionRequest { host: String::new(), message_request: Some(question) });
        let answers = ServerReflectionClient::new(channel).server_reflection_info(tokio_stream::iter(questions)).await;
        let mut answers = answers.unwrap().into_inner();
        for expected in ["mmgsim.v1.Coordination", "stiffness"] {
            let answer = prost::Message::encode_to_vec(&answers.message().await.unwrap().unwrap());
            assert_says(&String::from_utf8_lossy(&answer), &[expected]);
        }
    });
}
