package importer

import (
	"errors"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/ops/connect"
)

func TestAPublishersCredentialsAreEnough(t *testing.T) {
	t.Parallel()
	cluster := natstest.StartCluster(t)
	leader, err := servicetest.Run(t, coordinator.Config{Dir: t.TempDir(), Replicas: 3, Dial: func(o ...nats.Option) (jetstream.JetStream, error) {
		return connect.DialJetStream(cluster.Coordinator, o...)
	}})
	must(t, err)
	must(t, leader.AwaitReady(servicetest.Context(t)))
	as := func(name string, groups ...string) *Sender {
		login := cluster.Issue(access.User{Name: name, Role: access.Publisher, Groups: groups})
		return &Sender{JetStream: natstest.Dial(t, login), Timeout: time.Minute, Dir: t.TempDir()}
	}

	p := churn(t)
	if result, err := as("narrow", "g0", "g1").Send(t.Context(), p); !errors.Is(err, nats.ErrPermissionViolation) || result.Started {
		t.Errorf("without one of the groups: %+v, %v", result, err)
	}
	wantChurnOutcomes(t, send(t, as("wide", "g0", "g1", "g2"), p))
}
