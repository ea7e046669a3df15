package access

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/nats-io/nkeys"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// A users file is nats-server configuration. The list that it was made from
// stands at its top, in comments, so the two can never be out of step.
const (
	fileHeader  = "# Keygrove users, format 2. Change this file only with 'coordinator credentials'.\n"
	firstHeader = "# Keygrove users, format 1. Change this file only with 'coordinator credentials'.\n"
	userPrefix  = "# user "
	endOfList   = "# end of users\n"
	maxFileSize = 64 << 20
)

// A Revision tells one content of a users file from another.
type Revision string

func revisionOf(content []byte) Revision { return Revision(fmt.Sprintf("%x", sha256.Sum256(content))) }

// Load reads a users file. A missing one lists nobody.
func Load(path string) ([]User, Revision, error) {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, revisionOf(nil), nil
	} else if err != nil {
		return nil, "", err
	}
	defer f.Close()
	content, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, "", err
	}
	users, err := parse(content)
	if err != nil {
		return nil, "", fmt.Errorf("users file %s: %w", path, err)
	}
	return users, revisionOf(content), nil
}

func save(path string, users []User) (Revision, error) {
	content, err := format(users)
	if err != nil {
		return "", err
	}
	// Never write what could not be read back.
	if _, err := parse(content); err != nil {
		return "", fmt.Errorf("users file %s: %w", path, err)
	}
	return revisionOf(content), writeFile(path, content)
}

func writeFile(path string, content []byte) error {
	return secretfile.Replace(path, 0o644, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
}

func format(users []User) ([]byte, error) {
	content := []byte(fileHeader)
	for _, u := range users {
		record, err := json.Marshal(u)
		if err != nil {
			return nil, err
		}
		content = fmt.Appendf(content, "%s%s\n", userPrefix, record)
	}
	config, err := serverConfig(users)
	return fmt.Appendf(content, "%s\n%s", endOfList, config), err
}

func parse(content []byte) (users []User, err error) {
	if len(content) > maxFileSize {
		return nil, fmt.Errorf("over the limit of %d MiB", maxFileSize>>20)
	}
	// A copy may have come by way of Windows.
	content = bytes.ReplaceAll(content, []byte("\r\n"), []byte("\n"))
	list, ok := bytes.CutPrefix(content, []byte(fileHeader))
	if !ok {
		list, ok = bytes.CutPrefix(content, []byte(firstHeader))
	}
	if !ok {
		return nil, errors.New("line 1: not written by this version of 'coordinator credentials'")
	}
	names, keys := map[string]bool{}, map[string]bool{}
	for line := range bytes.Lines(list) {
		if string(line) == endOfList {
			return users, nil
		}
		u, err := parseUser(line)
		if err == nil && (names[u.Name] || keys[u.NKey]) {
			err = fmt.Errorf("the name or key of %q is listed twice", u.Name)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", len(users)+2, err)
		}
		names[u.Name], keys[u.NKey] = true, true
		users = append(users, u)
	}
	return nil, errors.New("the list of users is cut short")
}

func parseUser(line []byte) (u User, err error) {
	record, ok := bytes.CutPrefix(line, []byte(userPrefix))
	if !ok {
		return u, errors.New("expected a user")
	}
	if err := json.Unmarshal(record, &u); err != nil {
		return u, err
	}
	if !nkeys.IsValidPublicUserKey(u.NKey) {
		return u, errors.New("nkey is not a user's public key")
	}
	return u, u.Check()
}
