package coordinator

import (
	"cmp"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/ledger"
)

// Defaults and limits of a Config.
const (
	DefaultMaxBatch      = ledger.MaxBatchEvents
	DefaultHeadInterval  = 5 * time.Second
	DefaultSnapshotEvery = 50_000
	DefaultWelcomeRate   = 2000

	maxBatchWindow = time.Minute
	maxReplicas    = 5
)

// A Config describes a coordinator. Only Dir and Dial are required.
type Config struct {
	// Dir holds the keyring, the high-water mark and the snapshot.
	Dir string
	// KeyringIdentities open an encrypted keyring. With them, a new one is encrypted.
	KeyringIdentities *keyring.Identities
	// Dial makes a new connection, which the coordinator closes.
	Dial      func(...nats.Option) (jetstream.JetStream, error)
	Namespace events.Namespace
	// Replicas is for streams that have yet to be made.
	Replicas int

	// MaxBatch is the most events in one commit.
	MaxBatch int
	// BatchWindow is how long an event waits for others to share its commit.
	BatchWindow time.Duration
	// RotateEvery renews every group's key this often, unless it is zero.
	RotateEvery time.Duration
	// HeadInterval is how often members are told the latest epoch.
	HeadInterval time.Duration
	// SnapshotEvery is how many events make a new snapshot worth writing.
	SnapshotEvery uint64
	// WelcomeRate is the most welcomes answered in a second.
	WelcomeRate int

	// AccessLog is the file that records requests for keys, if any.
	AccessLog string

	Logger *zap.Logger
}

// Check reports a setting that is out of range.
func (c Config) Check() error {
	switch {
	case c.Replicas < 0 || c.Replicas > maxReplicas:
		return fmt.Errorf("--replicas must be from 1 to %d", maxReplicas)
	case c.MaxBatch < 0 || c.MaxBatch > ledger.MaxBatchEvents:
		return fmt.Errorf("--max-batch must be from 1 to %d", ledger.MaxBatchEvents)
	case c.BatchWindow < 0 || c.BatchWindow > maxBatchWindow:
		return fmt.Errorf("--batch-window must be from 0 to %s", maxBatchWindow)
	case c.RotateEvery < 0 || c.RotateEvery > 0 && c.RotateEvery < time.Second:
		return fmt.Errorf("--rotate-every must be 0, or %s at least", time.Second)
	case c.HeadInterval < 0:
		return fmt.Errorf("--head-interval must be more than 0, not %s", c.HeadInterval)
	case c.WelcomeRate < 0:
		return fmt.Errorf("--welcome-rate must be more than 0, not %d", c.WelcomeRate)
	}
	return c.Namespace.Check()
}

func (c Config) withDefaults() Config {
	c.Replicas = cmp.Or(c.Replicas, 1)
	c.MaxBatch = cmp.Or(c.MaxBatch, DefaultMaxBatch)
	c.HeadInterval = cmp.Or(c.HeadInterval, DefaultHeadInterval)
	c.SnapshotEvery = cmp.Or(c.SnapshotEvery, DefaultSnapshotEvery)
	c.WelcomeRate = cmp.Or(c.WelcomeRate, DefaultWelcomeRate)
	c.Logger = cmp.Or(c.Logger, zap.NewNop())
	return c
}
