import {
  Column,
  DataSource,
  Entity,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';

@Entity('products')
export class Product {
  @PrimaryColumn('int') id!: number;
  @Column('text') sku!: string;
  @Column('text') name!: string;
  @Column('numeric') price!: string;
  @Column('bigint') views!: string;
  @Column('jsonb') specs!: object;
  @Column('bytea') thumbnail!: Buffer;
  @Column('timestamptz') released!: Date;
  @OneToMany(() => Review, 'product', { lazy: true }) reviews!: Promise<Review[]>;

  label() {
    return `${this.sku}: ${this.name}`;
  }
}

@Entity('reviews')
export class Review {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Product) @JoinColumn({ name: 'product_id' }) product!: Product;
}

export const dataSource = new DataSource({
  type: 'postgres',
  url: process.env.DATABASE_URL,
  entities: [Product, Review],
});

export const open = () => dataSource.initialize();
export const close = () => dataSource.destroy();
