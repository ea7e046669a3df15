package agefile_test

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/keygrove/keygrove/internal/interop/agefile"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

const chunk = 64 << 10

func join(t *testing.T, s *servicetest.Service, group, name string) *agefile.Group {
	return &agefile.Group{Name: group, Member: s.Join(group, name), Context: t.Context(), Timeout: time.Minute}
}

func random(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func encrypt(t *testing.T, plaintext []byte, format agefile.Format, g *agefile.Group) []byte {
	var file bytes.Buffer
	check(t, agefile.Encrypt(&file, bytes.NewReader(plaintext), format, g))
	return file.Bytes()
}

type operation func(io.Writer, io.Reader, agefile.Format, *agefile.Group) error

func apply(op operation, file []byte, g *agefile.Group) ([]byte, error) {
	r := bufio.NewReader(bytes.NewReader(file))
	format, err := agefile.Detect(r)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = op(&out, r, format, g)
	return out.Bytes(), err
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestRewrapLetsALaterMemberRead(t *testing.T) {
	s := servicetest.Start(t)
	alice := join(t, s, "team", "alice")
	var plaintexts, files [][]byte
	for _, format := range []agefile.Format{agefile.Binary, agefile.Armored} {
		for _, size := range []int{0, 1, chunk - 1, chunk, chunk + 1, 3 * chunk} {
			plaintexts, files = append(plaintexts, random(size)), append(files, encrypt(t, random(size), format, alice))
		}
	}
	carol := join(t, s, "team", "carol")
	check(t, alice.Member.Await(servicetest.Context(t), carol.Member.Epoch()))
	for i, file := range files {
		if _, err := apply(agefile.Decrypt, file, carol); !errors.Is(err, member.ErrNotEntitled) || errors.Is(err, member.ErrForged) {
			t.Errorf("file %d before the rewrap: %v", i, err)
		}
		moved, err := apply(agefile.Rewrap, file, alice)
		check(t, err)
		if got, err := apply(agefile.Decrypt, moved, carol); err != nil || !bytes.Equal(got, plaintexts[i]) || moved[0] != file[0] {
			t.Errorf("file %d after the rewrap: %v", i, err)
		}
	}
}

// A padding is a recipient whose stanza has a body of some size.
type padding int

func (p padding) Wrap([]byte) ([]*age.Stanza, error) {
	return []*age.Stanza{{Type: "padding", Args: []string{"a", "b"}, Body: random(int(p))}}, nil
}

func TestRewrapChangesOnlyTheGroupsStanza(t *testing.T) {
	s := servicetest.Start(t)
	team, audit, namesake := join(t, s, "team", "alice"), join(t, s, "audit", "bob"), join(t, servicetest.Start(t), "team", "carol")
	recovery, err := age.GenerateX25519Identity()
	check(t, err)
	var file bytes.Buffer
	w, err := age.Encrypt(&file, padding(0), padding(48), padding(9000), namesake, team, audit, recovery.Recipient())
	check(t, err)
	_, err = w.Write(random(2 * chunk))
	check(t, errors.Join(err, w.Close()))

	moved, err := apply(agefile.Rewrap, file.Bytes(), team)
	check(t, err)
	header, err := age.ExtractHeader(bytes.NewReader(moved))
	check(t, err)
	if !bytes.Equal(moved[len(header):], file.Bytes()[len(header):]) || bytes.HasPrefix(file.Bytes(), header) {
		t.Error("the payload changed, or the header did not")
	}
	for i, identity := range []age.Identity{team, audit, namesake, recovery} {
		if _, err := age.DecryptHeader(header, identity); err != nil {
			t.Errorf("identity %d: %v", i, err)
		}
	}
	if _, err := apply(agefile.Decrypt, moved, join(t, s, "other", "dave")); !errors.Is(err, agefile.ErrOtherRecipient) || !strings.Contains(err.Error(), "to team, audit") {
		t.Errorf("another group: %v", err)
	}
}

func TestDamageIsReportedAsForged(t *testing.T) {
	alice := join(t, servicetest.Start(t), "team", "alice")
	file, text := encrypt(t, random(2*chunk), agefile.Binary, alice), encrypt(t, random(100), agefile.Armored, alice)
	header, err := age.ExtractHeader(bytes.NewReader(file))
	check(t, err)
	damaged := [][]byte{
		append(slices.Clone(file), 0), append(slices.Clone(text), 'x'), text[:len(text)-len(armor.Footer)-1],
		[]byte(armor.Header + "\n" + strings.Repeat("A", 3*chunk)),
	}
	const nonce, tag = 16, 16
	for _, at := range []int{21, 60, len(header) - 5, len(header), len(header) + nonce, len(header) + nonce + chunk + tag, len(file) - 1} {
		changed := slices.Clone(file)
		changed[at] ^= 1
		damaged = append(damaged, file[:at], changed)
	}
	bound := *alice
	bound.Associated = []byte("other")
	damaged = append(damaged, encrypt(t, nil, agefile.Binary, &bound))
	for i, file := range damaged {
		for _, op := range []operation{agefile.Decrypt, agefile.Rewrap} {
			if _, err := apply(op, file, alice); !errors.Is(err, member.ErrForged) || len(err.Error()) > 300 {
				t.Errorf("case %d: %.400v", i, err)
			}
		}
	}
}

func TestAFailureToReadOrWriteIsNotForgery(t *testing.T) {
	alice := join(t, servicetest.Start(t), "team", "alice")
	file, broken := encrypt(t, random(2*chunk), agefile.Binary, alice), errors.New("the disk failed")
	closed, full := io.Pipe()
	check(t, closed.CloseWithError(broken))
	for _, op := range []operation{agefile.Decrypt, agefile.Rewrap} {
		for _, err := range []error{
			op(io.Discard, io.MultiReader(bytes.NewReader(file[:30]), iotest.ErrReader(broken)), agefile.Binary, alice),
			op(io.Discard, io.MultiReader(bytes.NewReader(file[:chunk]), iotest.ErrReader(broken)), agefile.Binary, alice),
			op(full, bytes.NewReader(file), agefile.Binary, alice),
		} {
			if !errors.Is(err, broken) || errors.Is(err, member.ErrForged) {
				t.Errorf("got %v", err)
			}
		}
	}
}
