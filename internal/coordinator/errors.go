package coordinator

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/base/jsapi"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/rekey"
)

var (
	// errDraftLost means that the state holds a draft that can never commit.
	errDraftLost = errors.New("a batch cannot be committed")
	errOvertaken = fmt.Errorf("%w: another coordinator committed first", errDraftLost)
	// errOutage marks an error that passes when the servers are back.
	errOutage = errors.New("the log is out of reach")
	errBehind = errors.New("this coordinator cannot show that it is current")
)

// Why a coordinator is not ready.
var (
	errReading = errors.New("reading the log")
	errStandby = errors.New("standing by")
	errBacklog = errors.New("catching up with waiting events")
)

func outage(err error) error {
	if errors.Is(err, nats.ErrConnectionClosed) || errors.Is(err, context.Canceled) {
		return err
	}
	return fmt.Errorf("%w: %w", errOutage, err)
}

// withRemedy tells the operator what to do about an error that stops the coordinator.
func withRemedy(err error) error {
	if _, ok := errors.AsType[*ledger.Fault](err); ok {
		return fmt.Errorf("the log is damaged: %w; restore it from a backup or a healthy replica, and if that loses its tail, run `coordinator recover`", err)
	}
	if _, ok := errors.AsType[*rekey.MissingMasterError](err); ok {
		return fmt.Errorf("%w, and the log needs it; copy its file from another coordinator's keyring, or from a backup", err)
	}
	if missing, ok := errors.AsType[*keyring.MissingKeyError](err); ok {
		return fmt.Errorf("%w, and the log installs it; copy its file from another coordinator's keyring, or from a backup; "+
			"if none has it, the key before it was stolen: run `coordinator recover --disown-key %s`", err, missing.ID)
	}
	if errors.Is(err, ops.ErrShortened) {
		return fmt.Errorf("%w; a removal may be lost, so bring the missing records back, or run `coordinator recover`", err)
	}
	return err
}

// NeedsRecovery reports whether a coordinator stopped for a log that no restart can mend.
func NeedsRecovery(err error) bool {
	_, damaged := errors.AsType[*ledger.Fault](err)
	return damaged || errors.Is(err, ops.ErrShortened) || errors.Is(err, highwater.ErrHeld)
}

// startTimeout is how long a start waits for a cluster that is itself starting.
const startTimeout = 30 * time.Second

func (c *Coordinator) awaitJetStream(ctx context.Context, attempt func(context.Context) error) error {
	deadline := time.Now().Add(startTimeout)
	for backoff := (retry.Backoff{First: 200 * time.Millisecond}); ; {
		limited, cancel := context.WithTimeout(ctx, startTimeout/2)
		err := attempt(limited)
		cancel()
		if !isUnavailable(err) || ctx.Err() != nil {
			return err
		}
		if time.Now().After(deadline) || c.commitJS.Conn().ConnectedClusterName() == "" && errors.Is(err, nats.ErrNoResponders) {
			return fmt.Errorf("%w; check that JetStream is enabled for this user, with a majority of its servers running", err)
		}
		c.logger.Info("waiting for JetStream", zap.Error(err))
		if err := backoff.Wait(ctx); err != nil {
			return err
		}
	}
}

func isUnavailable(err error) bool {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		return api.Code == http.StatusServiceUnavailable || jsapi.HasCode(err, jsapi.NoPeers, jsapi.StreamOffline)
	}
	return jsapi.TimedOut(err) || errors.Is(err, nats.ErrNoResponders)
}
