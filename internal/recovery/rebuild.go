package recovery

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
)

// JetStream can neither truncate a stream nor close a gap in it. So the records to keep are
// staged in the data directory, and the stream is deleted and loaded from there. While a
// complete staged copy exists, it is authoritative: after a crash it is loaded again.

func (r *Recovery) needsRebuild() bool { return r.Cut > 0 || r.Missing > 0 }

// rebuild cuts the rekey stream back to Head, and closes the membership stream's gaps.
// No event is dropped. It returns the path of an archive of both as they were.
func (r *Recovery) rebuild(ctx context.Context) (evidence string, err error) {
	if evidence, err = r.keepEvidence(ctx); err != nil {
		return "", err
	}
	if r.Cut > 0 {
		err = r.replace(ctx, r.log.Rekey, func(jetstream.StreamState) (uint64, uint64) { return r.Head.Rekey.Seq, r.Head.Rekey.Seq })
	}
	if r.Missing > 0 && err == nil {
		// Publishers may have added events since the survey.
		err = r.replace(ctx, r.log.Membership, func(s jetstream.StreamState) (uint64, uint64) { return s.LastSeq, s.LastSeq - r.Missing })
	}
	return evidence, err
}

func (r *Recovery) keepEvidence(ctx context.Context) (string, error) {
	source, err := audit.OpenLive(ctx, r.log)
	if err != nil {
		return "", err
	}
	defer source.Close()
	name := fmt.Sprintf("%s.before-recovery.%s.jsonl.gz", r.site.Namespace, time.Now().UTC().Format("20060102T150405.000Z"))
	path := filepath.Join(r.site.Dir, name)
	return path, secretfile.WriteNew(path, 0o600, func(w io.Writer) error {
		archive := audit.NewCopy(source, w, true)
		log, err := audit.Open(archive, r.trusted)
		if err == nil {
			err = log.Replay(ctx, audit.Observer{})
		}
		if _, expected := errors.AsType[*ledger.Fault](err); err != nil && !expected {
			return err
		}
		return archive.Finish()
	})
}

// replace rebuilds a stream from its records up to a sequence, of which there must be count.
func (r *Recovery) replace(ctx context.Context, s *ops.Stream, keep func(jetstream.StreamState) (through, count uint64)) error {
	// Take the stream off its subjects, so that it acknowledges no record that the copy would lack.
	info, err := r.reconfigure(ctx, s, func(c *jetstream.StreamConfig) {
		c.Subjects, c.RePublish = []string{r.site.Namespace.String() + ".closed." + s.Name()}, nil
	})
	if err != nil {
		return err
	}
	through, count := keep(info.State)
	if err := r.site.Staged(s.Name()).Compose(info.Config, count, s.Read(ctx, 0, through)); err != nil {
		return err
	}
	return r.finishRebuild(ctx, s)
}

func (r *Recovery) finishRebuild(ctx context.Context, s *ops.Stream) error {
	staged := r.site.Staged(s.Name())
	if !staged.Exists() {
		return nil
	}
	err := r.site.JetStream.DeleteStream(ctx, s.Name())
	if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
		return fmt.Errorf("delete stream %s, to rebuild it: %w", s.Name(), err)
	}
	if err := staged.Load(ctx, r.site.JetStream, 0); err != nil {
		return err
	}
	return staged.Remove()
}

// reconfigure changes a stream until the next [ops.Log.SetUp].
func (r *Recovery) reconfigure(ctx context.Context, s *ops.Stream, change func(*jetstream.StreamConfig)) (*jetstream.StreamInfo, error) {
	stream, err := r.site.JetStream.Stream(ctx, s.Name())
	if err == nil {
		config := stream.CachedInfo().Config
		change(&config)
		stream, err = r.site.JetStream.UpdateStream(ctx, config)
	}
	if err != nil {
		return nil, fmt.Errorf("update stream %s: %w", s.Name(), err)
	}
	return stream.Info(ctx)
}
