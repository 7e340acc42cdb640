//! Common Crawl's extracted text, in and out.
