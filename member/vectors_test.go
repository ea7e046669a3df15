package member

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

// offline returns a Member with no connection, which is given the vectors' messages.
func offline(v vectors.File, announce func(Update)) *Member {
	return &Member{
		config:   Config{Group: v.Group},
		verifier: signed.NewVerifier(trust.Key([]byte(v.CoordinatorKey)), events.Namespace(v.Namespace)),
		tracker:  tracker{past: keys{limit: DefaultKeepEpochs}, announce: announce},
		changed:  make(chan struct{}),
	}
}

func (m *Member) openVector(t *testing.T, v vectors.File, asked vectors.Request, answer vectors.Hex) (welcome, error) {
	q, err := rekey.ParseRequest([]byte(asked.Bytes))
	if err == nil {
		m.config.Identity, err = rekey.ParseIdentity([]byte(v.Identities[asked.Identity].File))
	}
	if err != nil {
		t.Fatal(err)
	}
	w, err := m.openAnswer(q, []byte(answer))
	return welcome{Welcome: w, known: q.Known}, err
}

func TestAMemberRefusesTheVectorsInvalidMessages(t *testing.T) {
	v := vectors.Read(t)
	m := offline(v, func(Update) {})
	for _, a := range slices.Concat(v.Answers, v.BlockAnswers) {
		_, err := m.openVector(t, v, a.Request, a.Bytes)
		if (err == nil) != (a.Result == vectors.OK) || errors.Is(err, errBadAnswer) != (a.Result == vectors.Invalid) || errors.Is(err, ErrNotMember) != (a.Reason == 2) {
			t.Errorf("%s should be %s: %v", a.Comment, a.Result, err)
		}
	}
	heard := v.Heads
	for _, h := range v.Histories {
		heard = append(heard, h.Steps...)
	}
	for _, message := range heard {
		if _, ok := m.read([]byte(message.Bytes)); ok == (message.Result == vectors.Invalid) {
			t.Errorf("%s should be %s", message.Comment, message.Result)
		}
	}
}

func TestAMemberFollowsTheVectorsTimelines(t *testing.T) {
	v := vectors.Read(t)
	for _, timeline := range v.Timelines {
		var asked vectors.Moment
		var meanwhile []notice
		forks := 0
		m := offline(v, func(u Update) {
			if u.Forked {
				forks++
			}
		})
		for _, step := range timeline.Steps {
			now, got := time.UnixMicro(step.At), vectors.State{}
			if n, ok := m.read([]byte(step.Heard)); ok {
				meanwhile = append(meanwhile, n)
				m.tracker.hear(n, now)
			} else if step.Request.Bytes != "" {
				asked, meanwhile = step, nil
			} else if step.Answer != "" {
				w, err := m.openVector(t, v, asked.Request, step.Answer)
				if w.asked, got.Out = time.UnixMicro(asked.At), errors.Is(err, ErrNotMember); err == nil && asked.Request.Wanted != 0 {
					m.tracker.fetched(w)
				} else if err == nil {
					m.tracker.welcome(w, now)
					for _, n := range meanwhile {
						m.tracker.hear(n, now)
					}
				}
			}
			if tr := &m.tracker; !got.Out && tr.key.Epoch > 0 {
				got = vectors.State{
					Epoch: tr.key.Epoch, Context: vectors.Hex(tr.key.Context[:]), InStep: tr.inStep(), Confirmed: tr.confirmed.UnixMicro(),
					Seals: tr.inStep() && tr.staleness(now) < DefaultMaxStaleness, Forks: forks,
				}
			}
			if got != step.Then {
				t.Fatalf("%s: %s:\n got %#v\nwant %#v", timeline.Comment, step.Comment, got, step.Then)
			}
		}
	}
}
