package importer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/projection"
)

const (
	churnEvents = 3001
	// smallBatch is for tests that store a batch twice, which costs a request for each of its events.
	smallBatch = 100
)

// churn is a file in which every row but one could be applied a second time. That
// one, on line 1502, is a leave without a join.
func churn(t *testing.T) *Plan {
	var file strings.Builder
	file.WriteString("group,op,member\n")
	for i := range churnEvents / 2 {
		if i == 750 {
			file.WriteString("g0,leave,nobody\n")
		}
		fmt.Fprintf(&file, "g%d,join,m%d\ng%[1]d,leave,m%[2]d\n", i%3, i)
	}
	return check(t, file.String(), Options{})
}

func newSender(t *testing.T, s *servicetest.Service) *Sender {
	verifier := signed.NewVerifier(s.Key(), s.Config.Namespace)
	return &Sender{JetStream: s.Server.JetStream(), Verifier: &verifier, Timeout: time.Minute, Dir: t.TempDir()}
}

func send(t *testing.T, s *Sender, p *Plan) Result {
	t.Helper()
	result, err := s.Send(t.Context(), p)
	must(t, err)
	return result
}

// interrupt sends until so many events are confirmed.
func interrupt(t *testing.T, s Sender, p *Plan, after int) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	s.Progress = func(done int) {
		if done >= after {
			cancel()
		}
	}
	if result, err := s.Send(ctx, p); !errors.Is(err, context.Canceled) || result.Total() != after || !result.Started {
		t.Fatalf("got %+v, %v", result, err)
	}
}

func wantChurnOutcomes(t *testing.T, r Result) {
	t.Helper()
	if r.Applied != churnEvents-1 || r.Duplicates != 0 || places(r.Findings) != "unknown_member[1502] " {
		t.Errorf("got %+v", r)
	}
}

// wantLog replays the log, and counts its events and those that were applied.
func wantLog(t *testing.T, s *servicetest.Service, stored int) {
	t.Helper()
	const applied = churnEvents - 1
	live, err := audit.OpenLive(t.Context(), s.Log)
	must(t, err)
	defer live.Close()
	log, err := audit.Open(live, s.Key())
	must(t, err)
	var got Tally
	must(t, log.Replay(t.Context(), audit.Observer{Event: func(_ audit.Event, r projection.Result) error {
		got.count(0, r.Receipt)
		return nil
	}}))
	if got.Applied != applied || stored >= 0 && got.Total() != stored {
		t.Errorf("the log applied %d of %d events, want %d of %d", got.Applied, got.Total(), applied, stored)
	}
}

func TestARunGoesOnWhereTheLastStopped(t *testing.T) {
	t.Parallel()
	s, p := servicetest.Start(t), churn(t)
	sender := newSender(t, s)
	interrupt(t, *sender, p, 2000)
	for _, earlier := range []int{2000, churnEvents} {
		result := send(t, sender, p)
		wantChurnOutcomes(t, result)
		if result.Earlier != earlier {
			t.Errorf("went on after %d events, want %d", result.Earlier, earlier)
		}
		wantLog(t, s, churnEvents)
	}
}

func TestABatchThatTheJournalMissedKeepsItsOutcomes(t *testing.T) {
	t.Parallel()
	s, p := servicetest.Start(t), churn(t)
	sender := newSender(t, s)
	p.batchEvents = smallBatch
	interrupt(t, *sender, p, 1500) // the rejected row comes next
	before, err := loadJournal(sender.journalPath(p))
	must(t, err)
	interrupt(t, *sender, p, 1500+smallBatch)
	must(t, before.save(sender.journalPath(p)))

	wantChurnOutcomes(t, send(t, sender, p))
	wantLog(t, s, churnEvents+smallBatch)
}

func TestWithoutTheJournalNothingIsAppliedTwice(t *testing.T) {
	t.Parallel()
	s, p := servicetest.Start(t), churn(t)
	interrupt(t, *newSender(t, s), p, 1000)

	unwritable := newSender(t, s)
	unwritable.Dir = filepath.Join(s.Config.Dir, "coordinator.pub", "imports")
	if r := send(t, unwritable, p); r.Duplicates != 1000 || r.Total() != churnEvents || len(r.Notes) != 1 {
		t.Errorf("got %+v", r)
	}
	wantLog(t, s, churnEvents+1000)
}

func TestAJournalOfAnotherLogIsIgnored(t *testing.T) {
	t.Parallel()
	p, first := churn(t), newSender(t, servicetest.Start(t))
	interrupt(t, *first, p, 1000)
	for name, before := range map[string]string{"shorter": "", "other events": strings.Repeat("other,rotate,\n", 1500)} {
		t.Run(name, func(t *testing.T) {
			sender := newSender(t, servicetest.Start(t))
			send(t, sender, check(t, "group,op,member\nother,join,a\n"+before, Options{}))
			must(t, os.Link(first.journalPath(p), sender.journalPath(p)))
			result := send(t, sender, p)
			if wantChurnOutcomes(t, result); result.Earlier != 0 || len(result.Notes) != 1 {
				t.Errorf("got %+v", result)
			}
		})
	}
}

func TestAnImportSurvivesRestarts(t *testing.T) {
	t.Parallel()
	s, p := servicetest.Start(t), churn(t)
	sender := newSender(t, s)
	p.batchEvents = smallBatch
	reached, done := make(chan int), make(chan error, 1)
	sender.Progress = func(events int) { reached <- events }
	var result Result
	go func() {
		var err error
		result, err = sender.Send(t.Context(), p)
		close(reached)
		done <- err
	}()
	<-reached
	s.Server.Restart()
	<-reached
	s.Restart()
	for range reached { // lets the import run to its end
	}
	must(t, <-done)
	wantChurnOutcomes(t, result)
	wantLog(t, s, -1)
}

func TestReceiptsThatAreLostOrForgedAreAskedFor(t *testing.T) {
	t.Parallel()
	sender := newSender(t, servicetest.Start(t))
	batch := []message{{group: "g", data: []byte(`{"op":"leave","member":"a"}`)}}
	first, err := sender.store(t.Context(), batch)
	must(t, err)
	announced := make(chan *nats.Msg, 1)
	announced <- &nats.Msg{Data: []byte(`{"group":"g","receipts":[{"seq":1,"outcome":"applied"}]}`)}
	if got, err := sender.receipts(t.Context(), announced, batch, first); err != nil || got[0].Code != events.CodeUnknownMember {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestNothingIsSentWithoutACoordinator(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	must(t, s.Stop())
	sender := newSender(t, s)
	sender.Timeout = time.Second
	result, err := sender.Send(t.Context(), churn(t))
	if last, _ := s.Log.Membership.Last(t.Context()); err == nil || result.Started || last != 0 {
		t.Errorf("got %v, with %d events stored", err, last)
	}
}

func TestAFullStreamStopsAnImportUntilThereIsRoom(t *testing.T) {
	t.Parallel()
	s, p := servicetest.Start(t), churn(t)
	sender := newSender(t, s)
	limit := func(messages int64) {
		stream, err := sender.JetStream.Stream(servicetest.Context(t), sender.Namespace.MembershipStream())
		must(t, err)
		config := stream.CachedInfo().Config
		config.MaxMsgs = messages
		_, err = sender.JetStream.UpdateStream(servicetest.Context(t), config)
		must(t, err)
	}
	limit(1500)
	if result, err := sender.Send(t.Context(), p); err == nil || !strings.Contains(err.Error(), "lines 1002 to 2001: the server's storage is full") {
		t.Fatalf("got %+v, %v", result, err)
	}
	limit(-1)
	wantChurnOutcomes(t, send(t, sender, p))
	wantLog(t, s, churnEvents)
}

func TestKubernetesTeamsAreImportedAndVerify(t *testing.T) {
	t.Parallel()
	file, err := trace.Open(filepath.Join(os.Getenv("KEYGROVE_TRACES"), "kubernetes-teams.csv.gz"), nil, trace.Options{})
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("set KEYGROVE_TRACES to the folder of the real traces")
	}
	must(t, err)
	defer func() { _ = file.Close() }()
	p, err := Check(t.Context(), file.Rows(), Options{})
	must(t, err)
	defer p.Close()

	s := servicetest.Start(t)
	if result := send(t, newSender(t, s), p); result.Applied != 22_421 || len(p.Groups()) != 1114 {
		t.Errorf("got %+v in %d groups", result, len(p.Groups()))
	}
	report, err := audit.Verify(t.Context(), s.Log, s.Key(), audit.Options{})
	must(t, err)
	if !report.OK || report.Events != 22_421 {
		t.Errorf("got %+v", report)
	}
}

func TestAnImportFitsTheServersBatchLimit(t *testing.T) {
	t.Parallel()
	s := servicetest.StartOn(t, natstest.Start(t, natstest.Config("jetstream { limits { batch { max_msgs: 300 } } }")))
	wantChurnOutcomes(t, send(t, newSender(t, s), churn(t)))
	wantLog(t, s, churnEvents)
}
