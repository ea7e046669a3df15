package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"filippo.io/age"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/member"
)

// A fileTool is a program's arguments to encrypt "plain" to "sealed", and to decrypt that to "opened".
type fileTool struct {
	program string
	steps   [2]string
	times   [2]samples
	peak    [2]float64 // resident bytes
}

var fileSteps = [2]string{"encrypt", "decrypt"}

func measureFiles(ctx context.Context, b *bench) ([]figure, error) {
	if _, err := exec.LookPath("age"); err != nil {
		return nil, fmt.Errorf("%w: go install filippo.io/age/cmd/age@v1.3.2", err)
	}
	s, err := b.openSite(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	config, err := s.addMember(ctx, "alice")
	if err != nil {
		return nil, err
	}
	key, err := age.GenerateX25519Identity()
	if err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(b.dir)
	if err != nil {
		return nil, err
	}
	program, size := filepath.Join(dir, "keygrove"), int64(b.size(1<<30))
	if out, err := exec.CommandContext(ctx, "go", "build", "-o", program, "github.com/keygrove/keygrove/cmd/keygrove").CombinedOutput(); err != nil {
		return nil, fmt.Errorf("build keygrove: %w: %s", err, out)
	}
	if err := errors.Join(
		member.SaveIdentity(filepath.Join(dir, "alice.key"), config.Identity),
		os.WriteFile(filepath.Join(dir, "age.key"), []byte(key.String()), 0o600),
		writeRandom(filepath.Join(dir, "plain"), size),
	); err != nil {
		return nil, err
	}

	asAlice := " -g " + group + " -m alice -i alice.key --data . --timeout 1m --server " + s.server.URL()
	ours := &fileTool{program: program, steps: [2]string{"encrypt --age plain sealed" + asAlice, "decrypt sealed opened" + asAlice}}
	stock := &fileTool{program: "age", steps: [2]string{"-e -i age.key -o sealed plain", "-d -i age.key -o opened sealed"}}
	for range b.runs {
		if err := errors.Join(stock.roundTrip(ctx, dir), ours.roundTrip(ctx, dir)); err != nil {
			return nil, err
		}
	}
	var figures []figure
	for i, step := range fileSteps {
		figures = append(figures, figure{
			what: step + " " + text.Size(size) + ", file to file", unit: seconds, speedUp: true,
			keygrove: ours.times[i].median(), baseline: stock.times[i].median(), target: target{atLeast: 0.9},
		})
		if ours.peak[i] > 0 {
			figures = append(figures, figure{what: "its peak resident memory", unit: mebibytes, keygrove: ours.peak[i], target: target{atMost: 64 << 20}})
		}
	}
	return figures, nil
}

func mebibytes(v float64) string { return round(v/(1<<20)) + " MiB" }

func (t *fileTool) roundTrip(ctx context.Context, dir string) error {
	outputs := [2]string{filepath.Join(dir, "sealed"), filepath.Join(dir, "opened")}
	for i, step := range t.steps {
		cmd := exec.CommandContext(ctx, t.program, strings.Fields(step)...)
		cmd.Dir, cmd.Stderr = dir, os.Stderr
		if err := t.times[i].take(func() error { return runWatched(cmd, &t.peak[i]) }); err != nil {
			return fmt.Errorf("%s: %w", cmd, err)
		}
		// One step's unwritten pages must not slow the next.
		if err := syncFile(outputs[i]); err != nil {
			return err
		}
	}
	plain, plainErr := hashFile(filepath.Join(dir, "plain"))
	opened, err := hashFile(outputs[1])
	if err == nil && opened != plain {
		err = fmt.Errorf("%s changed the file", t.program)
	}
	return errors.Join(err, plainErr, os.Remove(outputs[0]), os.Remove(outputs[1]))
}

// runWatched raises peak to the process's most resident memory, on Linux. It reads /proc
// because getrusage would count the memory of this process, from before the exec.
func runWatched(cmd *exec.Cmd, peak *float64) error {
	if err := cmd.Start(); err != nil {
		return err
	}
	done := make(chan error)
	go func() { done <- cmd.Wait() }()
	for ticks := time.Tick(10 * time.Millisecond); ; {
		select {
		case err := <-done:
			return err
		case <-ticks:
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
			_, line, _ := strings.Cut(string(status), "VmHWM:")
			var kibibytes float64
			_, _ = fmt.Sscan(line, &kibibytes)
			*peak = max(*peak, kibibytes*1024)
		}
	}
}

func writeRandom(path string, size int64) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.CopyN(file, rand.NewChaCha8([32]byte{}), size)
	return errors.Join(err, file.Sync(), file.Close())
}

func syncFile(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

func hashFile(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	return string(hash.Sum(nil)), err
}
