// Java's own HTTPS server and client. stacks.py says what the arguments and files are.
import com.sun.net.httpserver.*;
import java.net.*;
import java.net.http.*;
import java.nio.file.*;
import java.security.*;
import java.security.cert.Certificate;
import java.security.cert.CertificateFactory;
import java.security.spec.PKCS8EncodedKeySpec;
import java.util.Base64;
import javax.net.ssl.*;

public class Stack {
    static Certificate[] certificates(String file) throws Exception {
        return CertificateFactory.getInstance("X.509")
            .generateCertificates(Files.newInputStream(Path.of(file))).toArray(new Certificate[0]);
    }

    static SSLContext context() throws Exception {
        KeyStore own = KeyStore.getInstance("JKS"), trusted = KeyStore.getInstance("JKS");
        own.load(null, null);
        trusted.load(null, null);
        String text = Files.readString(Path.of("key.pem")).replaceAll("-----.*-----", "");
        PrivateKey key = KeyFactory.getInstance("RSA")
            .generatePrivate(new PKCS8EncodedKeySpec(Base64.getMimeDecoder().decode(text)));
        own.setKeyEntry("own", key, new char[0], certificates("chain.pem"));
        for (Certificate ca : certificates("ca.pem"))
            trusted.setCertificateEntry("ca" + trusted.size(), ca);
        KeyManagerFactory keys = KeyManagerFactory.getInstance("SunX509");
        TrustManagerFactory trust = TrustManagerFactory.getInstance("PKIX");
        keys.init(own, new char[0]);
        trust.init(trusted);
        SSLContext context = SSLContext.getInstance("TLS");
        context.init(keys.getKeyManagers(), trust.getTrustManagers(), null);
        return context;
    }

    static void serve(int port, SSLContext context, SSLParameters settings) throws Exception {
        HttpsServer server = HttpsServer.create(new InetSocketAddress("127.0.0.1", port), 0);
        settings.setNeedClientAuth(true);
        server.setHttpsConfigurator(new HttpsConfigurator(context) {
            public void configure(HttpsParameters connection) {
                connection.setSSLParameters(settings);
            }
        });
        server.createContext("/", exchange -> {
            Files.write(Path.of("received.xml"), exchange.getRequestBody().readAllBytes());
            byte[] answer = Files.readAllBytes(Path.of("answer.xml"));
            exchange.sendResponseHeaders(200, answer.length);
            exchange.getResponseBody().write(answer);
            exchange.close();
        });
        server.start();
    }

    static void send(String uri, SSLContext context, SSLParameters settings) throws Exception {
        HttpRequest request = HttpRequest.newBuilder(URI.create(uri))
            .header("Content-Type", "application/xml")
            .POST(HttpRequest.BodyPublishers.ofFile(Path.of("call.xml"))).build();
        HttpClient.newBuilder().sslContext(context).sslParameters(settings).build()
            .send(request, HttpResponse.BodyHandlers.ofFile(Path.of("answer.xml")));
    }

    public static void main(String[] arguments) throws Exception {
        SSLContext context = context();
        SSLParameters settings = context.getDefaultSSLParameters();
        if (arguments[2].equals("1.3"))
            settings.setProtocols(new String[] {"TLSv1.3"});
        if (arguments[0].equals("serve"))
            serve(Integer.parseInt(arguments[1]), context, settings);
        else
            send(arguments[1], context, settings);
    }
}
