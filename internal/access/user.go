// Package access decides who may do what on a deployment's NATS servers. It
// keeps the list of users, and enforces one table of roles in two ways: through
// a [Gate] in the embedded server, and as configuration for a cluster.
//
// A server checks no permission on a reply subject: an answer goes to any subject
// that the requester names, within its account. So each client has its own account,
// which imports only what that client may use anyway.
package access

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/nats-io/nkeys"

	"github.com/keygrove/keygrove/events"
)

// A Role is a kind of user.
type Role string

// Clients are limited to one namespace. The other roles run the deployment, and
// are not limited.
const (
	Publisher   Role = "publisher"   // changes its groups' membership
	Member      Role = "member"      // follows its groups' keys
	Service     Role = "service"     // a member that adds and removes its own replicas
	Auditor     Role = "auditor"     // reads both streams
	Coordinator Role = "coordinator" // runs "coordinator serve --server"
	Operator    Role = "operator"    // runs every command, and backs up streams
	System      Role = "system"      // administers the servers themselves
)

// Roles lists every role.
func Roles() []Role {
	return []Role{Publisher, Member, Service, Auditor, Coordinator, Operator, System}
}

// IsClient reports whether the role is limited to one namespace, outside the streams' account.
func (r Role) IsClient() bool { return r.hasGroups() || r == Auditor }

func (r Role) hasGroups() bool { return r == Publisher || r == Member || r == Service }

// AllGroups stands for every group of a namespace, present and future.
const AllGroups = "*"

// A User is one issued credential. It holds no secret.
type User struct {
	Name      string           `json:"name"`
	Role      Role             `json:"role"`
	Namespace events.Namespace `json:"namespace,omitempty"`
	Groups    []string         `json:"groups,omitempty"`
	App       *App             `json:"app,omitempty"`
	NKey      string           `json:"nkey"` // the public key
	Issued    time.Time        `json:"issued,omitzero"`
}

// A name becomes a token of subjects, and part of an account's name.
const nameRule = "1 to 64 letters, digits, _ or -, starting with a letter or digit"

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)

// Check reports what is wrong with the user's name, role, namespace, groups or application.
func (u User) Check() error {
	if err := u.checkRole(); err != nil || u.App == nil {
		return err
	}
	return u.App.check(u.Role, u.Namespace)
}

func (u User) checkRole() error {
	switch {
	case !validName.MatchString(u.Name):
		return fmt.Errorf("name %.80q is not %s", u.Name, nameRule)
	case !slices.Contains(Roles(), u.Role):
		return fmt.Errorf("role %.80q is not one of %v", u.Role, Roles())
	case u.Role.hasGroups() && len(u.Groups) == 0:
		return fmt.Errorf("a %s needs at least one group, or '%s' for all", u.Role, AllGroups)
	case !u.Role.hasGroups() && len(u.Groups) > 0:
		return fmt.Errorf("the %s role cannot be limited to groups", u.Role)
	case !u.Role.IsClient() && u.Namespace != "":
		return fmt.Errorf("the %s role cannot be limited to a namespace", u.Role)
	case slices.Equal(u.Groups, []string{AllGroups}):
		return u.Namespace.Check()
	}
	seen := map[string]bool{}
	for _, group := range u.Groups {
		if group == AllGroups {
			return errors.New("'" + AllGroups + "' already means every group: give it alone")
		}
		if err := events.CheckGroup(group); err != nil {
			return err
		}
		if seen[group] {
			return fmt.Errorf("group %q is given twice", group)
		}
		seen[group] = true
	}
	return u.Namespace.Check()
}

// NewKey makes a user's key pair. The seed is the content of an nkey file.
func NewKey() (public string, seed []byte, err error) {
	key, err := nkeys.CreateUser()
	if err != nil {
		return "", nil, err
	}
	if public, err = key.PublicKey(); err != nil {
		return "", nil, err
	}
	seed, err = key.Seed()
	return public, append(slices.Clip(seed), '\n'), err
}
