"""The image's health check. It fails unless the relay's /health answers well."""

import os
import ssl
from urllib import request

# It asks only its own container, whose certificate may name another host.
tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
opener = request.build_opener(request.ProxyHandler({}), request.HTTPSHandler(context=tls))
opener.open(os.environ.get("VIED_HEALTH_URL", "http://127.0.0.1:8080/health"), timeout=4)
