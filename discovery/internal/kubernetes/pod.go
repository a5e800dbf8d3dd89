package kubernetes

import (
	"cmp"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"

	"sluice/conf"
)

// accountFolder is where a pod finds its service account.
var accountFolder = "/var/run/secrets/kubernetes.io/serviceaccount"

// ownCluster returns the address of the API server as a pod sees it, or nothing.
func ownCluster() string {
	host := os.Getenv("KUBERNETES_SERVICE_HOST")
	if host == "" {
		return ""
	}
	return "https://" + net.JoinHostPort(host, cmp.Or(os.Getenv("KUBERNETES_SERVICE_PORT"), "443"))
}

// fillFromPod adds what the settings leave out. The pod's token goes to its own cluster alone.
func fillFromPod(settings conf.Kubernetes) (conf.Kubernetes, error) {
	if len(settings.Servers) > 0 {
		settings.Namespace = cmp.Or(settings.Namespace, "default")
		return settings, nil
	}
	if ownCluster() == "" {
		return settings, errors.New("KUBERNETES_SERVICE_HOST is not set; outside a pod, set discovery.kubernetes.urls")
	}
	settings.Servers = []conf.RegistryServer{{URL: ownCluster()}}
	if settings.Token == "" && settings.TokenFile == "" {
		settings.TokenFile = filepath.Join(accountFolder, "token")
	}
	return settings, errors.Join(fill(&settings.TLS.CA, "ca.crt"), fill(&settings.Namespace, "namespace"))
}

func fill(target *string, file string) error {
	if *target != "" {
		return nil
	}
	text, fault := conf.ReadText(filepath.Join(accountFolder, file))
	if fault != nil {
		return errors.New(fault.String())
	}
	*target = strings.TrimSpace(text)
	return nil
}
