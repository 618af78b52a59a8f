<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>seatamysql.interop</groupId>
    <artifactId>parent</artifactId>
    <version>0</version>
  </parent>
  <artifactId>codec</artifactId>

  <dependencies>
    <!-- The messages' protobuf classes, which seata-all leaves out. -->
    <dependency>
      <groupId>io.seata</groupId>
      <artifactId>seata-serializer-protobuf</artifactId>
      <version>2.0.0</version>
    </dependency>
    <dependency>
      <groupId>io.seata</groupId>
      <artifactId>seata-serializer-seata</artifactId>
      <version>2.0.0</version>
    </dependency>
    <dependency>
      <groupId>com.google.protobuf</groupId>
      <artifactId>protobuf-java</artifactId>
      <version>3.25.5</version>
    </dependency>
    <!-- The envelope. It comes last, because it has stand-ins for some io.seata classes. -->
    <dependency>
      <groupId>org.apache.seata</groupId>
      <artifactId>seata-all</artifactId>
      <version>2.6.0</version>
      <exclusions>
        <exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion>
      </exclusions>
    </dependency>
  </dependencies>
</project>
