package backup

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/base/jsapi"
	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// A Stream is the directory of one stream's copy, laid out as by `nats stream backup`.
type Stream string

const (
	manifestFile = "backup.json"
	dataFile     = "stream.arc.s2"
	oldDataFile  = "stream.tar.s2" // from a server before 2.15

	chunkSize = 32 << 10 // under any max_payload that a coordinator accepts
)

// A manifest is written last, so a copy that has one is whole.
type manifest struct {
	Config jetstream.StreamConfig `json:"config"`
	State  jetstream.StreamState  `json:"state"`
}

func (s Stream) path(name string) string { return filepath.Join(string(s), name) }

// Exists reports whether a whole copy is there.
func (s Stream) Exists() bool {
	_, err := os.Stat(s.path(manifestFile))
	return err == nil
}

// Remove deletes the copy, so that no crash can bring it back.
func (s Stream) Remove() error {
	if err := errors.Join(os.Remove(s.path(manifestFile)), secretfile.SyncDir(string(s))); err != nil {
		return err
	}
	return os.RemoveAll(string(s))
}

func (s Stream) manifest() (m manifest, err error) {
	text, err := os.ReadFile(s.path(manifestFile))
	if err != nil {
		return m, err
	}
	if err := json.Unmarshal(text, &m); err != nil {
		return m, fmt.Errorf("%s is damaged: %w", s.path(manifestFile), err)
	}
	return m, nil
}

func (s Stream) write(m *manifest, name string, data func(io.Writer) error) error {
	if err := secretfile.MkdirAll(string(s)); err != nil {
		return err
	}
	if err := secretfile.SyncDir(filepath.Dir(string(s))); err != nil {
		return err
	}
	if err := secretfile.Replace(s.path(name), 0o600, data); err != nil {
		return err
	}
	return secretfile.Replace(s.path(manifestFile), 0o600, func(w io.Writer) error { return json.NewEncoder(w).Encode(m) })
}

// save copies a stream, and returns its last sequence.
func (s Stream) save(ctx context.Context, js jetstream.JetStream, name string) (uint64, error) {
	nc := js.Conn()
	chunks, err := nc.SubscribeSync(nc.NewInbox())
	if err != nil {
		return 0, err
	}
	defer func() { _ = chunks.Unsubscribe() }()
	request := fmt.Appendf(nil, `{"deliver_subject":%q,"no_consumers":true,"chunk_size":%d}`, chunks.Subject, chunkSize)
	answer, err := call(ctx, nc, jsapi.Subject(js, "STREAM.SNAPSHOT", name), request, js.Options().DefaultTimeout)
	if err == nil {
		file := dataFile
		if !CanCompose(nc) {
			file = oldDataFile
		}
		err = s.write(&answer.manifest, file, func(w io.Writer) error { return receive(ctx, chunks, w) })
	}
	if err != nil {
		return 0, fmt.Errorf("back up stream %s: %w", name, err)
	}
	return answer.State.LastSeq, nil
}

// Load makes the stream, which must not exist, with the given replicas, or for 0 as
// many as it had. After an error, a part of it may exist.
func (s Stream) Load(ctx context.Context, js jetstream.JetStream, replicas int) error {
	m, err := s.manifest()
	if err != nil {
		return err
	}
	data, err := os.Open(s.path(dataFile))
	if errors.Is(err, os.ErrNotExist) {
		data, err = os.Open(s.path(oldDataFile))
	}
	if errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%s has neither %s nor %s", s, dataFile, oldDataFile)
	} else if err != nil {
		return err
	}
	defer func() { _ = data.Close() }()
	if replicas > 0 {
		m.Config.Replicas = replicas
	}
	if err := send(ctx, js, m, data); err != nil {
		return fmt.Errorf("restore stream %s from %s: %w", m.Config.Name, data.Name(), err)
	}
	return nil
}
