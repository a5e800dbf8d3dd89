package conf

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"regexp"
	"strings"
	"time"
	"unicode"
)

const (
	maxRegistryServers = 64
	registryInterval   = 5 * time.Second
	registryTimeout    = 10 * time.Second
)

// Registry says how to reach a registry that speaks HTTP.
type Registry struct {
	Servers  []RegistryServer
	Interval time.Duration // between polls, and at most between attempts
	Timeout  time.Duration // for one reply
	// Token goes with each request. TokenFile is read for each, since such tokens rotate.
	Token, TokenFile string
	TLS              TLS
}

// RegistryServer is one of a registry's servers.
type RegistryServer struct {
	URL                string // without the user, the password and a final slash
	Username, Password string
}

// usualAddress holds what people leave out of a registry's address.
type usualAddress struct {
	port, path       string
	secure, optional bool
}

func (r *Registry) decode(table value, key func(string) value, usual usualAddress) {
	r.Interval, r.Timeout = registryInterval, registryTimeout
	key("interval").duration(&r.Interval)
	key("timeout").duration(&r.Timeout)
	r.TLS.decode(key)
	key("server_name").string(&r.TLS.ServerName)

	faults := len(table.faults)
	for _, item := range key("urls").items() {
		text, _ := item.text("an address in quotes")
		for _, address := range splitAddresses(text) {
			if server, err := usual.parse(address); item.check(err) {
				r.Servers = append(r.Servers, server)
			}
		}
	}
	if len(r.Servers) > maxRegistryServers {
		table.failf("there are more than %d urls", maxRegistryServers)
	} else if len(r.Servers) == 0 && !usual.optional && len(table.faults) == faults {
		table.failf(`name its servers, as in urls = ["http://127.0.0.1:%s%s"]`, usual.port, usual.path)
	}
}

// decodeLogin gives a user and a password to the servers whose address has none.
func (r *Registry) decodeLogin(key func(string) value) {
	username, _ := key("username").secret()
	password, _ := key("password").secret()
	if password != "" && username == "" {
		key("password").failf("there is no username to go with it")
	}
	for i := range r.Servers {
		if server := &r.Servers[i]; server.Username == "" {
			server.Username, server.Password = username, password
		}
	}
}

func (r *Registry) decodeToken(key func(string) value) {
	token, file := key("token"), key("token_file")
	r.Token, _ = token.secret()
	if r.Token = strings.TrimSpace(r.Token); strings.ContainsFunc(r.Token, unicode.IsControl) {
		token.failf("a token is one line, without control characters")
	}
	if r.TokenFile, _ = file.path(); r.TokenFile != "" && r.Token != "" {
		file.failf("give either token or token_file")
	}
}

var commaBeforeScheme = regexp.MustCompile(`(?i),(\s*(?:https?://|$))`)

// splitAddresses cuts a list as Spring writes it, but not at a comma that may be in a password.
func splitAddresses(text string) (addresses []string) {
	for piece := range strings.SplitSeq(commaBeforeScheme.ReplaceAllString(text, "\n$1"), "\n") {
		if strings.Contains(piece, "@") {
			addresses = append(addresses, strings.TrimSpace(piece))
		} else {
			addresses = append(addresses, strings.FieldsFunc(piece, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })...)
		}
	}
	return addresses
}

// parse reads a server's address. Its errors never repeat a password.
func (usual usualAddress) parse(address string) (RegistryServer, error) {
	bare := !strings.Contains(address, "://")
	if bare && usual.secure {
		address = "https://" + address
	} else if bare {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || strings.ContainsAny(address, "?#") || strings.Contains(u.Path, "@") {
		return RegistryServer{}, errors.New("expected http[s]://[user:password@]host:port[/path]; in a password, write / ? # % and space as %2F %3F %23 %25 and %20")
	}
	if bare && u.Port() == "" {
		u.Host = net.JoinHostPort(u.Hostname(), usual.port)
	}
	password, _ := u.User.Password()
	path := cmp.Or(strings.TrimRight(u.EscapedPath(), "/"), usual.path)
	return RegistryServer{u.Scheme + "://" + u.Host + path, u.User.Username(), password}, checkAuthority(u.Host)
}
