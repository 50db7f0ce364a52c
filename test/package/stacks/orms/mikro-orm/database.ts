import {
  Collection,
  Entity,
  ManyToOne,
  MikroORM,
  OneToMany,
  PrimaryKey,
  Property,
} from '@mikro-orm/postgresql';

@Entity({ tableName: 'products' })
export class Product {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text' }) sku!: string;
  @Property({ type: 'text' }) name!: string;
  @Property({ type: 'decimal' }) price!: string;
  @Property({ type: 'bigint' }) views!: bigint;
  @Property({ type: 'json' }) specs!: object;
  @Property({ type: 'blob' }) thumbnail!: Buffer;
  @Property({ type: 'datetime' }) released!: Date;
  @ManyToOne(() => Product, { nullable: true }) successor?: Product;
  @OneToMany(() => Review, 'product') reviews = new Collection<Review>(this);

  label() {
    return `${this.sku}: ${this.name}`;
  }
}

@Entity({ tableName: 'reviews' })
export class Review {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @ManyToOne(() => Product) product!: Product;
}

export const orm = MikroORM.initSync({
  entities: [Product, Review],
  clientUrl: process.env.DATABASE_URL,
});

export const close = () => orm.close();
