package keyring

import (
	"bytes"
	"crypto/fips140"
	"errors"
	"fmt"
	"iter"
	"os"
	"strings"

	"filippo.io/age"
	"filippo.io/age/agessh"
	"filippo.io/age/armor"
	"filippo.io/age/plugin"
	"filippo.io/age/tag"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// A Recipient is an age public key: age's own, a plugin's, or an SSH key.
type Recipient struct {
	text string
	key  age.Recipient
}

// String returns the recipient as it was given.
func (r Recipient) String() string { return r.text }

// Recipients is a list to encrypt to. Any one of them can decrypt.
type Recipients []Recipient

var errFIPS = errors.New("age uses ChaCha20-Poly1305, which GODEBUG=fips140=only forbids")

// pluginUI asks for a PIN or a touch on the terminal, as the age command does.
var pluginUI = plugin.NewTerminalUI(printLine, printLine)

func printLine(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

// ParseRecipient takes what the age command does. Its error never quotes the text,
// which could be an identity given by mistake.
func ParseRecipient(text string) (r Recipient, err error) {
	switch r.text = strings.TrimSpace(text); {
	case fips140.Enforced():
		return r, errFIPS
	case strings.HasPrefix(r.text, "AGE-"):
		return r, errors.New("that is an identity, which is secret; give its public key, which `age-keygen -y` prints")
	case strings.ContainsAny(r.text, "\r\n"):
		return r, errors.New("give one recipient, not several lines")
	case strings.HasPrefix(r.text, "ssh-"):
		r.key, err = agessh.ParseRecipient(r.text)
	case strings.HasPrefix(r.text, "age1tag1"), strings.HasPrefix(r.text, "age1tagpq1"):
		r.key, err = tag.ParseRecipient(r.text)
	case strings.HasPrefix(r.text, "age1pq1"):
		r.key, err = age.ParseHybridRecipient(r.text)
	case strings.HasPrefix(r.text, "age1") && strings.Count(r.text, "1") > 1: // age1NAME1...
		r.key, err = plugin.NewRecipient(r.text, pluginUI)
	default:
		r.key, err = age.ParseX25519Recipient(r.text)
	}
	if err != nil {
		return r, errors.New("not an age recipient, or a mistyped one: want a public key that starts with age1, ssh-ed25519 or ssh-rsa")
	}
	return r, nil
}

// ReadRecipients reads a file with a recipient on each line, and at least one.
func ReadRecipients(path string) (all Recipients, err error) {
	text, err := secretfile.ReadText(path)
	if err != nil {
		return nil, err
	}
	for number, line := range keyLines(text) {
		r, err := ParseRecipient(line)
		if err != nil {
			return nil, fmt.Errorf("%s, line %d: %w", path, number, err)
		}
		all = append(all, r)
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("%s lists no recipient", path)
	}
	return all, nil
}

// keyLines yields the lines that are neither blank nor comments, with their numbers.
func keyLines(text []byte) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for i, line := range strings.Split(string(text), "\n") {
			if line != "" && line[0] != '#' && !yield(i+1, line) {
				return
			}
		}
	}
}

func (to Recipients) text() string {
	var lines strings.Builder
	for _, r := range to {
		lines.WriteString(r.text + "\n")
	}
	return lines.String()
}

// encrypt returns an armored age file, which is text like any other key file.
func (to Recipients) encrypt(secret []byte) ([]byte, error) {
	keys := make([]age.Recipient, len(to))
	for i, r := range to {
		keys[i] = r.key
	}
	var file bytes.Buffer
	armored := armor.NewWriter(&file)
	w, err := age.Encrypt(armored, keys...)
	if err == nil {
		_, err = w.Write(secret)
		err = errors.Join(err, w.Close(), armored.Close())
	}
	if err != nil {
		// Not wrapped: a plugin's missing file must not be mistaken for a missing keyring.
		return nil, errors.New("encrypt to the recipients: " + err.Error())
	}
	return file.Bytes(), nil
}

func isEncrypted(text []byte) bool {
	return bytes.HasPrefix(bytes.TrimSpace(text), []byte(armor.Header))
}
